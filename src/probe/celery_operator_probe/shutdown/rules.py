"""The drain's decisions. Times are seconds on one monotonic clock."""

from __future__ import annotations

import math
from typing import Literal

from ..contract import GRACE_MARGIN_SECONDS

# How long after the deadline the event loop may still do the cut. A poll takes a second to end.
_LOOP_PATIENCE_SECONDS = 1.5
_EXIT_PATIENCE_SECONDS = 5.0
_STILL_LOOP_PATIENCE_SECONDS = 15.0
# A pod that outlives its grace period by this much was not being deleted.
_STALE_AFTER_TIMEOUT_SECONDS = GRACE_MARGIN_SECONDS + 5
_SAME_MOMENT_SECONDS = 2
# Within this time a live sidecar has turned its preStop into a drain, or has withdrawn it.
_UNANSWERED_STOP_SECONDS = 6


class Timeline:
    """One drain's deadline, and what is due when. It takes no lock, for signal handlers' sake."""

    def __init__(self, timeout: float, warn_before: float, stuck_after: float) -> None:
        self.deadline = math.inf
        self._timeout = timeout
        self._warn_before = warn_before
        self._still_patience = min(_STILL_LOOP_PATIENCE_SECONDS, stuck_after)
        self._warned = False
        self._was_idle = False
        self._moved_at = 0.0

    def note_request(self, at: float) -> None:
        self.end_by(at + self._timeout)

    def end_by(self, at: float) -> None:
        """The deadline never moves away."""
        self.deadline = min(self.deadline, at)

    def note_movement(self, now: float) -> None:
        self._moved_at = now

    def note_watch(self, now: float, *, busy: bool, shutting_down: bool) -> None:
        """With no task running and a loop that stands still, there is nothing to wait for."""
        if busy:
            self._moved_at = now
        if now - self._moved_at >= self._still_patience and not shutting_down:
            self.end_by(now)

    def take_warning(self, now: float) -> bool:
        """True at most once: when running tasks are to be told that the deadline is near."""
        if self._warned or not 0 < self.deadline - now <= self._warn_before:
            return False
        self._warned = True
        return True

    def next_step(self, now: float, *, idle: bool) -> Literal["wait", "finish", "cut"]:
        """Asked once on each turn of the loop in which no message is on its way."""
        was_idle, self._was_idle = self._was_idle, idle
        if idle:
            # Only after one more turn of the loop, which sends the last acks.
            return "finish" if was_idle else "wait"
        return "cut" if now >= self.deadline else "wait"

    def is_cut_overdue(self, now: float) -> bool:
        """The event loop has not made the cut in time, so another thread has to."""
        return now >= self.deadline + _LOOP_PATIENCE_SECONDS

    def is_exit_overdue(self, now: float) -> bool:
        """Neither the cut nor Celery's own shutdown has ended the process in time."""
        return now >= self.deadline + _EXIT_PATIENCE_SECONDS


def may_repeat(*, shared: bool, requeue: bool, acks_late: bool, started: bool) -> bool:
    """Whether a task that is cut at the deadline is to run again elsewhere."""
    return shared and (requeue or acks_late or not started)


def drain_request_age(drain_age: float, stopping_age: float) -> float:
    """By the ages of two files. A sidecar that died just after its preStop left only `stopping`."""
    return min(drain_age, stopping_age if stopping_age >= _UNANSWERED_STOP_SECONDS else math.inf)


def is_being_deleted(request_age: float, timeout: float) -> bool:
    """The sidecar's request to drain is a file, which outlasts a restart of the container."""
    return request_age < timeout + _STALE_AFTER_TIMEOUT_SECONDS


def read_sidecar_sigterm(
    at: float, now: float, *, own_sigterm_at: float, deleted: bool, is_pid_1: bool
) -> Literal["graceOver", "sidecarOnly", "unclear"]:
    # The kubelet ends a sidecar ahead of its worker only when the grace period is over. It
    # signals both then, which a worker that is PID 1 can tell from a `kill` of the sidecar.
    if abs(own_sigterm_at - at) < _SAME_MOMENT_SECONDS or (deleted and not is_pid_1):
        return "graceOver"
    return "sidecarOnly" if now - at > _SAME_MOMENT_SECONDS else "unclear"
