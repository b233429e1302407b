"""How much a worker takes, and what it hands back. Times are seconds on one monotonic clock."""

from __future__ import annotations

from typing import Protocol, TypeVar

LONGEST_WAIT_SECONDS = 1.0
_SHORT_TASKS_IN_A_ROW = 8
_HOLD_AFTER_SURPLUS_SECONDS = 5.0
_UNLIMITED_MULTIPLIER = 100


class _Waiting(Protocol):
    @property
    def since(self) -> float: ...


_Task = TypeVar("_Task", bound=_Waiting)


class Mode:
    """Whether to take only what can start, or as much as the app would.

    A worker begins limited, so that the first pod of a burst does not take the work of the others.
    """

    def __init__(self, multiplier: int | None) -> None:
        self.limited = True
        self._wants_limit = True
        self._short_in_a_row = 0
        self._hold_until = 0.0
        # A full window of tasks this short is worked off within the longest wait.
        self._short_seconds = LONGEST_WAIT_SECONDS / (multiplier or _UNLIMITED_MULTIPLIER)

    def note_finished(self, seconds: float) -> None:
        if seconds <= self._short_seconds:
            self._short_in_a_row += 1
            if self._short_in_a_row >= _SHORT_TASKS_IN_A_ROW:
                self._wants_limit = False
        else:
            self._short_in_a_row = 0
            if seconds > LONGEST_WAIT_SECONDS:
                self._wants_limit = True

    def note_surplus(self, now: float) -> None:
        self._wants_limit = True
        self._short_in_a_row = 0
        self._hold_until = now + _HOLD_AFTER_SURPLUS_SECONDS

    def update(self, now: float) -> bool:
        """Brings `limited` into line with what was noted. Returns whether that changed it."""
        if self._wants_limit != self.limited and (self._wants_limit or now >= self._hold_until):
            self.limited = self._wants_limit
            return True
        return False


def room(slots: int, running: int, delayed: int, waiting: int, window: int) -> int:
    """How many more messages a limited worker may take. A window of 0 has no end."""
    free = slots - running - waiting
    # Tasks behind a rate limit take no slot, so the app's own window has to bound them.
    return min(free, window - delayed - waiting) if window else free


def has_waited_too_long(since: float, now: float) -> bool:
    return now - since >= LONGEST_WAIT_SECONDS


def surplus(waiting: list[_Task], slots: int, running: int, now: float) -> list[_Task]:
    """The tasks behind full slots, once the first of them has waited too long."""
    behind = waiting[max(slots - running, 0) :]
    return behind if behind and has_waited_too_long(behind[0].since, now) else []


def may_hand_back(others_could_start: bool | None, keeps_order: bool, slots: int) -> bool:
    """Where the broker cannot tell, it must at least do no harm: one slot runs tasks in order."""
    return (keeps_order or slots > 1) if others_could_start is None else others_could_start
