"""Keeps the broker from taking back what a live worker holds. It has a thread of its own."""

from __future__ import annotations

import math
import time

from ..brokers.base import Broker
from ..support.native import log, sleep, start_thread
from .core import Core
from .parts import Part

_LOOK_SECONDS = 0.5
_LONGEST_INTERVAL_SECONDS = 30.0


def renewal_seconds(hold_seconds: float) -> float:
    """On Redis any worker restores by its own visibility timeout, which may be shorter."""
    return min(hold_seconds / 3, _LONGEST_INTERVAL_SECONDS)


class Renewal(Part):
    feature_name = "transport"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._has_thread = False
        self._renewed_at = -math.inf

    def on_connected(self) -> None:
        if not self._has_thread and self.core.broker.hold_seconds < math.inf:
            self._has_thread = True
            start_thread(self._run)

    def _run(self) -> None:
        is_failing, problems = False, self.core.problems
        while self.feature.is_on:
            sleep(_LOOK_SECONDS)
            try:
                if self._renew(self.core.broker):
                    is_failing = False
                    problems.remove("RecoveryFailing", "renewal")
            except Exception as error:
                # A worker with no connection at all is already reported as not consuming.
                if self.core.is_connected and not is_failing:
                    is_failing = True
                    problems.add("RecoveryFailing", "renewal")
                    log(f"could not renew its hold on its tasks: {type(error).__name__}")

    def _renew(self, broker: Broker) -> bool:
        """Returns whether every hold is now known to be in order."""
        now = time.monotonic()
        if now - self._renewed_at < renewal_seconds(broker.hold_seconds):
            return False
        broker.renew(self.core.deliveries.unacknowledged())
        self._renewed_at = now
        return True
