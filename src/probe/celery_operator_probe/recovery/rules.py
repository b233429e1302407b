"""Recovery's decisions. Times are seconds."""

from __future__ import annotations

from typing import Any, Literal

from ..contract import QUARANTINE_SUFFIX

MOST_UNKNOWN_HELD = 10_000
_FIRST_OFFER_SECONDS = 5.0
_LONGEST_OFFER_SECONDS = 60.0

Sentence = Literal["run", "runAlone", "fail"]


def judge(*, deaths: int, max_attempts: int, may_repeat: bool) -> Sentence:
    """For a task that arrives after `deaths` runs which ended with the death of their worker."""
    if deaths <= 0:
        return "run"
    if deaths >= max_attempts or not may_repeat:
        return "fail"
    return "runAlone" if deaths == max_attempts - 1 else "run"


def count_deaths(shown: int, ran_alone: list[bool], max_attempts: int) -> int:
    """Adds to those that a message shows the ones that pods remember.

    News of these comes late, so a task that only stood beside a killer still gets its last attempt.
    """
    deaths = shown + len(ran_alone)
    return deaths if any(ran_alone) else min(deaths, max(shown, max_attempts - 1, 1))


def has_expired(expires: Any, now: Any) -> bool:
    """Both are datetimes with a time zone."""
    return expires is not None and bool(expires < now)


def unknown_since(header: Any, now: float) -> float:
    return min(float(header), now) if isinstance(header, (int, float)) and header > 0 else now


def unknown_hold_seconds(waited: float, grace: float, longest_hold: float) -> float:
    """The time until a task that this release lacks is offered to other workers again, or fails."""
    offer = min(max(waited, _FIRST_OFFER_SECONDS), _LONGEST_OFFER_SECONDS, longest_hold)
    return max(min(offer, grace - waited), 0)


def quarantine_of(queue: str) -> str:
    """SQS wants the name of a FIFO queue to end in .fifo."""
    name, ending = (queue[:-5], ".fifo") if queue.endswith(".fifo") else (queue, "")
    return name + QUARANTINE_SUFFIX + ending
