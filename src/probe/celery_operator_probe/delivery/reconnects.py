"""Finishes what a lost connection left undone, on a broker that does not itself return messages."""

from __future__ import annotations

import atexit
import contextlib
import time
from collections import deque
from typing import Any

from .core import Core
from .delivery import Delivery
from .parts import Part

_ACK_LOST_AFTER_SECONDS = 1
_STEP_SECONDS = 0.05
_RETRY_SECONDS = 5
_MOST_UNCONFIRMED = 100_000


class Reconnects(Part):
    feature_name = "transport"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._acks: deque[tuple[float, Any]] = deque(maxlen=_MOST_UNCONFIRMED)
        """Messages whose ack Celery has asked for, and when. It drops one that fails."""
        self._is_resumed = False
        self._next_try = 0.0
        atexit.register(self._on_exit)

    def on_connected(self) -> None:
        self._is_resumed, self._next_try = False, 0
        self._resume()

    def on_acknowledging(self, delivery: Delivery) -> None:
        if self.core.broker.acks_anew:
            self._acks.append((time.monotonic(), delivery.message))

    def step(self, now: float) -> None:
        if now < self._next_try:
            return
        self._next_try = now + _RETRY_SECONDS
        self.core.broker.confirm_acks(waits=False)
        self._repeat_acks(now - _ACK_LOST_AFTER_SECONDS)
        if not self._is_resumed:
            self._resume()
        self._next_try = now + _STEP_SECONDS

    def _resume(self) -> None:
        # Those whose ack was lost must not be returned to their queues either.
        held = [each.message for each in self.core.deliveries.unacknowledged()]
        self.core.broker.resume_holds([*held, *(message for _, message in self._acks.copy())])
        self._is_resumed = True

    def _repeat_acks(self, asked_before: float) -> None:
        while self._acks:
            asked_at, message = self._acks[0]
            if not message.acknowledged:
                if asked_at > asked_before:
                    return
                self.core.broker.acknowledge_anew(message)
            self._acks.popleft()

    def _on_exit(self) -> None:
        """A drain that lost its broker takes no more steps."""
        with contextlib.suppress(Exception):
            self._repeat_acks(time.monotonic())
            self.core.broker.confirm_acks(waits=True)
