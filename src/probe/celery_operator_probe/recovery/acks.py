"""Early acks that are held back in place of a record, and acks that went with their connection."""

from __future__ import annotations

import logging
import time
from collections import deque
from typing import Any, Callable

from ..delivery import Core, Delivery, Part, Settler

_FLUSH_SECONDS = 0.025
_LOST_AFTER_SECONDS = 1
_MOST_UNCONFIRMED = 100_000
_LOGGER = logging.getLogger("celery.operator")


class Acks(Part):
    feature_name = "recovery"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self.can_be_repeated = False
        """Another connection can acknowledge a message than the one that it came by."""
        self._held: dict[Delivery, Any] = {}
        self._batch: list[Any] = []
        self._next_flush = 0.0
        self._asked_for: deque[tuple[float, Any]] = deque(maxlen=_MOST_UNCONFIRMED)

    def hold(self, delivery: Delivery) -> None:
        """Celery takes the message for acknowledged, and the broker hears at release()."""
        request = self._held[delivery] = delivery.request
        request.acknowledged = True

    def send_now(self, delivery: Delivery) -> None:
        """With solo, Celery's own ack would wait for the event loop, and so for the task's end."""
        if delivery not in self._held:
            delivery.request.acknowledged = True
            self.core.parts.get(Settler).acknowledge(delivery)

    def release(self, delivery: Delivery) -> None:
        request, core = self._held.pop(delivery, None), self.core
        if request is None or delivery.is_taken_over or delivery.message.acknowledged:
            return
        # With other pools a task ends outside the event loop, or the next one holds the loop.
        can_batch = core.broker.acks_in_bulk and core.pool.kind == "prefork"
        if not can_batch or delivery.message.channel is not core.broker.channel:
            self.on_acknowledging(delivery)
            request.on_ack(_LOGGER, request.connection_errors)
            return
        self._batch.append(delivery.message)
        # Each takes up some of the prefetch count, so the pool must have enough to go on with.
        if len(self._batch) >= core.deliveries.waiting_count:
            self._flush()

    on_done = release

    def on_connected(self) -> None:
        self._batch = []

    def on_acknowledging(self, delivery: Delivery) -> None:
        if self.can_be_repeated:
            self._asked_for.append((time.monotonic(), delivery.message))

    def step(self, now: float) -> None:
        if self._batch and (now >= self._next_flush or self.core.is_draining):
            self._next_flush = now + _FLUSH_SECONDS
            self._flush()

    def undo(self) -> None:
        for delivery in list(self._held):
            self.release(delivery)
        self._flush()

    @property
    def has_unconfirmed(self) -> bool:
        return bool(self._asked_for)

    def unconfirmed(self) -> list[Any]:
        return [message for _asked_at, message in self._asked_for.copy()]

    def repeat_lost(self, acknowledge: Callable[[Any], None], even_recent: bool) -> None:
        """Runs in the event loop, or once that has ended. What raises is tried again."""
        before = time.monotonic() - (0 if even_recent else _LOST_AFTER_SECONDS)
        while self._asked_for:
            asked_at, message = self._asked_for[0]
            if not message.acknowledged:
                if asked_at > before:
                    return
                acknowledge(message)
            self._asked_for.popleft()

    def _flush(self) -> None:
        messages, self._batch = self._batch, []
        if messages and self.core.is_connected:
            self.core.broker.acknowledge_all(messages)
