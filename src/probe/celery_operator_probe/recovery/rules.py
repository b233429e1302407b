"""Recovery's decisions. Times are seconds."""

from __future__ import annotations

from typing import Literal

# Writing to the broker would double the cost of a task this short. Its ack is held back instead.
QUICK_SECONDS = 0.005
OVERRUN_SECONDS = 0.05
MOST_SET_ASIDE = 10_000
MOST_UNKNOWN_HELD = 10_000
# With more, all of a dead worker's tasks would take too long one by one.
MOST_SLOTS_TO_ISOLATE = 32
_FIRST_OFFER_SECONDS = 5.0
_LONGEST_OFFER_SECONDS = 60.0
_LONGEST_RENEWAL_SECONDS = 30.0

Verdict = Literal["run", "runAlone", "fail", "setAside"]


def judge(*, deaths: int, max_attempts: int, may_repeat: bool, slots: int) -> Verdict:
    """For a task that arrives after `deaths` runs which ended with the death of their worker."""
    if deaths <= 0:
        return "run"
    if deaths >= max_attempts:
        return "setAside"
    if not may_repeat:
        return "fail"
    is_last = deaths == max_attempts - 1
    return "runAlone" if is_last or slots <= MOST_SLOTS_TO_ISOLATE else "run"


def unknown_hold_seconds(waited: float, grace: float, longest_hold: float) -> float:
    """Until a task that this release lacks is offered to other workers again, or fails."""
    offer = min(max(waited, _FIRST_OFFER_SECONDS), _LONGEST_OFFER_SECONDS, longest_hold)
    return max(min(offer, grace - waited), 0)


def renewal_seconds(hold_seconds: float) -> float:
    """Any worker restores by its own visibility timeout, which may be shorter than ours."""
    return min(hold_seconds / 3, _LONGEST_RENEWAL_SECONDS)


def quarantine_of(queue: str) -> str:
    """SQS wants the name of a FIFO queue to end so."""
    return f"{queue[:-5]}.quarantine.fifo" if queue.endswith(".fifo") else f"{queue}.quarantine"
