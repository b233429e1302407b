"""Keeps the broker from taking back what a live worker holds. It has a thread of its own."""

from __future__ import annotations

import math
import time
from typing import Any, Callable

from ..brokers.base import Broker
from ..support.native import log, sleep, start_thread
from ..support.problems import Problems
from . import rules
from .keeper import Keeper

_LOOK_SECONDS = 0.5


class Renewal:
    def __init__(
        self, keeper: Keeper, problems: Problems, held: Callable[[], list[tuple[Any, str]]]
    ) -> None:
        self._keeper = keeper
        self._problems = problems
        self._held = held
        self._broker: Broker | None = None
        self._renewed_at = -math.inf

    def on_connected(self, broker: Broker) -> None:
        is_first = self._broker is None
        self._broker = broker
        if is_first:
            start_thread(self._run)

    def _run(self) -> None:
        is_failing = False
        while True:
            sleep(_LOOK_SECONDS)
            assert self._broker is not None
            broker = self._broker
            try:
                if self._renew(broker):
                    is_failing = False
                    self._problems.remove("RecoveryFailing", "renewal")
            except Exception as error:
                # While the worker has no broker at all, that is news enough.
                if broker.connected and not is_failing:
                    is_failing = True
                    self._problems.add("RecoveryFailing", "renewal")
                    log(f"could not renew its hold on its tasks: {type(error).__name__}")

    def _renew(self, broker: Broker) -> bool:
        now, custody = time.monotonic(), self._keeper.custody
        is_due = now - self._renewed_at >= rules.renewal_seconds(broker.hold_seconds)
        if custody is not None:
            custody.beat(self._held)
        if not is_due or broker.hold_seconds == math.inf:
            return broker.hold_seconds == math.inf
        broker.renew(self._held())
        self._renewed_at = now
        return True
