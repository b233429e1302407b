"""Groups ETA tasks by when they are due, so that a report stays small."""

from __future__ import annotations

from ..contract import MAX_DUE_GROUPS, DueGroup


def group_due(times: list[float], now: float) -> list[DueGroup]:
    """A group spans a second, or half of its distance from now. The last takes all the rest."""
    groups: list[DueGroup] = []
    group_end = 0.0
    for at in sorted(times):
        if at >= group_end and len(groups) < MAX_DUE_GROUPS:
            groups.append({"at": int(at * 1000), "count": 0})
            group_end = at + max((at - now) / 2, 1)
        groups[-1]["count"] += 1
    return groups
