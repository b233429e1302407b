"""Every delivery that is not yet settled, by its state. Any thread may use it."""

from __future__ import annotations

import time
from typing import Any, get_args

from ..support.native import new_reentrant_lock
from .delivery import Delivery
from .states import HELD_BY_CELERY, HELD_BY_POLICY, TRANSITIONS, Outcome, Reason, State
from .totals import Totals

_WAITING: tuple[State | Reason, ...] = ("Offered", *HELD_BY_POLICY, "Received")
# Celery no longer refers to these requests, so they would be freed.
_OWNS_REQUEST = frozenset(("Settling", *HELD_BY_POLICY))


class Deliveries:
    def __init__(self) -> None:
        self.lock = new_reentrant_lock()
        self.totals = Totals()
        self.changes = 0
        self._groups: dict[State | Reason, dict[Delivery, Any]] = {
            name: {} for name in (*get_args(State), *get_args(Reason))
        }
        """Held ones are grouped by their reason. Each group keeps the order of arrival."""

    def of(self, *groups: State | Reason) -> list[Delivery]:
        with self.lock:
            return [delivery for group in groups for delivery in self._groups[group]]

    def count(self, *groups: State | Reason) -> int:
        total = 0
        for group in groups:
            total += len(self._groups[group])
        return total

    def first(self, group: State | Reason) -> Delivery | None:
        with self.lock:
            return next(iter(self._groups[group]), None)

    @property
    def busy_slots(self) -> int:
        return len(self._groups["Running"]) + len(self._groups["Offered"])

    @property
    def waiting_count(self) -> int:
        return self.count(*_WAITING)

    def waiting(self) -> list[Delivery]:
        """The tasks that are due and have not begun, in the order in which they would."""
        return self.of(*_WAITING)

    def unstarted(self) -> list[Delivery]:
        return self.of(*_WAITING, *HELD_BY_CELERY, "unknownTask")

    def all(self) -> list[Delivery]:
        return self.of(*self._groups)

    def unacknowledged(self) -> list[Delivery]:
        """Those whose message the broker still holds for this worker."""
        return [d for d in self.all() if d.message is not None and not d.message.acknowledged]

    def add(self, delivery: Delivery, reason: Reason | None = None) -> None:
        with self.lock:
            delivery.state, delivery.reason = "Held" if reason else "Received", reason
            self._groups[reason or "Received"][delivery] = None
            self.changes += 1
            if delivery.is_counted:
                self.totals.note_received(delivery)

    def move(self, delivery: Delivery, state: State, reason: Reason | None = None) -> bool:
        """Returns False, and changes nothing, if TRANSITIONS has no such move."""
        with self.lock:
            if state not in TRANSITIONS[delivery.state]:
                return False
            before, after = delivery.reason or delivery.state, reason or state
            if before == after:
                return True
            request = delivery.request if after in _OWNS_REQUEST else None
            del self._groups[before][delivery]
            if state != "Settled":
                self._groups[after][delivery] = request
            if state == "Running" or before in HELD_BY_CELERY:
                delivery.since = time.monotonic()
            delivery.state, delivery.reason = state, reason
            delivery.is_taken_over = delivery.is_taken_over or state == "Settling"
            self.changes += 1
            return True

    def start(self, delivery: Delivery, pid: int) -> None:
        with self.lock:
            delivery.execution.pid = pid
            self.move(delivery, "Running")
            self.totals.note_started(delivery)

    def settle(
        self, delivery: Delivery, outcome: Outcome, exception: str = "", runtime: float = 0
    ) -> float | None:
        """Only the first outcome counts. Returns for how long it ran, or None if it did not."""
        with self.lock:
            if not self.move(delivery, "Settled"):
                return None
            delivery.outcome, delivery.exception = outcome, exception
            has_run = delivery.execution.pid != 0
            seconds = max(time.monotonic() - delivery.since, runtime) if has_run else None
            if delivery.is_counted:
                self.totals.note_settled(delivery, outcome, exception, seconds, runtime)
            return seconds

    def count_failure(self, label: str, headers: dict[str, Any], exception: str) -> None:
        """For a task that this worker knows only by its headers."""
        with self.lock:
            self.totals.note_failure(label, headers, exception)
            self.changes += 1
