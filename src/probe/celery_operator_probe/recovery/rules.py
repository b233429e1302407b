"""Recovery's decisions. Times are seconds."""

from __future__ import annotations

from typing import Any, Literal

from ..contract import QUARANTINE_SUFFIX

# Writing to the broker would double the cost of a task this short. Its ack is held back instead.
QUICK_SECONDS = 0.005
OVERRUN_SECONDS = 0.05
MOST_UNKNOWN_HELD = 10_000
# With more slots, running all of a dead worker's tasks one by one would take too long.
_MOST_SLOTS_TO_ISOLATE = 32
_FIRST_OFFER_SECONDS = 5.0
_LONGEST_OFFER_SECONDS = 60.0
# So that one stall of the machine does not change what is usual for a task.
_LONGEST_SAMPLE_SECONDS = 0.02

Sentence = Literal["run", "runAlone", "fail", "setAside"]


def judge(
    *, deaths: int, max_attempts: int, may_repeat: bool, slots: int, has_died_here: bool = False
) -> Sentence:
    """For a task that arrives after `deaths` runs which ended with the death of their worker.

    `has_died_here`: it was running as this pod's last worker died, though no death was counted.
    """
    if deaths <= 0:
        return "runAlone" if has_died_here and slots <= _MOST_SLOTS_TO_ISOLATE else "run"
    if deaths >= max_attempts:
        return "setAside"
    if not may_repeat:
        return "fail"
    is_last = deaths == max_attempts - 1
    return "runAlone" if is_last or slots <= _MOST_SLOTS_TO_ISOLATE else "run"


def usual_seconds(earlier: float | None, seconds: float) -> float:
    """A moving mean of a task's time in its slot, which only tells the quickest tasks apart."""
    sample = min(seconds, _LONGEST_SAMPLE_SECONDS)
    return sample if earlier is None else 0.9 * earlier + 0.1 * sample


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
