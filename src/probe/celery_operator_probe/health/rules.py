"""When to mend a worker, and when it is stuck. Times are seconds on one monotonic clock."""

from __future__ import annotations

_SILENT_LOOP_SECONDS = 30


class Mending:
    """When a worker whose loop turns, but which fetches nothing, subscribes or connects anew."""

    def __init__(self, mend_after: float) -> None:
        self._mend_after = mend_after
        self._missing_since: float | None = None

    @property
    def lacks_consumer(self) -> bool:
        return self._missing_since is not None

    def should_reconnect(self, seconds_stalled: float) -> bool:
        # A new connection repeats running late-ack tasks, so this waits longer than a mend.
        return seconds_stalled > 3 * self._mend_after

    def should_resume(self, now: float, *, missing: bool) -> bool:
        """Asked at each check. Once True it stays so, until note_resumed() or none is missing."""
        if not missing:
            self._missing_since = None
            return False
        if self._missing_since is None:
            self._missing_since = now
            return False
        return now - self._missing_since >= self._mend_after

    def note_resumed(self) -> None:
        self._missing_since = None


class Pulse:
    """A worker is stuck when it is idle, with a still loop, beside a broker that answers.

    Half of stuck_after passes before the broker is tried, and it must answer for the other half.
    """

    def __init__(self, now: float, stuck_after: float) -> None:
        self._patience = stuck_after / 2
        # Two fields, since the event loop writes one and the probe's thread the other.
        self._turned_at = now
        self._busy_at = now
        self._reachable_since: float | None = None
        self._next_reach = 0.0

    def note_turn(self, now: float) -> None:
        self._turned_at = now

    def is_silent(self, now: float, *, tasks_hold_loop: bool = True) -> bool:
        """Where tasks cannot hold the loop, a running one is no excuse for its standing still."""
        seconds = self._still_for(now) if tasks_hold_loop else now - self._turned_at
        return seconds >= min(_SILENT_LOOP_SECONDS, self._patience)

    def may_be_stuck(self, now: float, *, busy: bool) -> bool:
        """Whether it is idle with a still loop. Only then are take_reach() and is_stuck() asked."""
        if busy:
            self._busy_at = now
        if self._still_for(now) < self._patience:
            self._reachable_since = None
            return False
        return True

    def take_reach(self, now: float) -> bool:
        """Whether to try the broker now. Not asked while a try is under way."""
        if now < self._next_reach:
            return False
        self._next_reach = now + self._patience / 10
        return True

    def is_stuck(self, now: float) -> bool:
        since = self._reachable_since
        if now - self._next_reach > self._patience / 2:
            # The last try hangs, so the broker does not answer after all.
            self._reachable_since = None
            return False
        return since is not None and now - since >= self._patience

    def note_reach(self, now: float, *, answered: bool) -> None:
        self._reachable_since = (self._reachable_since or now) if answered else None

    def _still_for(self, now: float) -> float:
        return now - max(self._turned_at, self._busy_at)


class Children:
    """Whether a prefork pool has any process that is up. While one is replaced it may have none."""

    def __init__(self, stuck_after: float) -> None:
        self.have_been_up = False
        self._stuck_after = stuck_after
        self._none_since: float | None = None

    def note(self, now: float, *, any_up: bool) -> None:
        self.have_been_up = self.have_been_up or any_up
        self._none_since = None if any_up else (self._none_since or now)

    def are_missing(self, now: float) -> bool:
        return self._none_for(now) >= min(_SILENT_LOOP_SECONDS, self._stuck_after / 2)

    def are_stuck(self, now: float) -> bool:
        return self._none_for(now) >= self._stuck_after

    def _none_for(self, now: float) -> float:
        return now - (self._none_since or now)
