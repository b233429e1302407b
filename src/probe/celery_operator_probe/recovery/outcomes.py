"""What recovery has done since the worker started, for the report."""

from __future__ import annotations

import contextlib
from typing import cast

from ..contract import (
    MAX_LOST_CHILDREN,
    MAX_TEXT,
    RECOVERY_COUNTS,
    LostChild,
    RecoveryState,
    Report,
)
from ..delivery import Core, Delivery, Part

_OOM_FILES = ("/sys/fs/cgroup/memory.events", "/sys/fs/cgroup/memory/memory.oom_control")


def _oom_kills() -> int:
    for path in _OOM_FILES:
        with contextlib.suppress(OSError, KeyError, ValueError), open(path) as file:
            return int(dict(line.split() for line in file)["oom_kill"])
    return 0


class Outcomes(Part):
    feature_name = "recovery"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._counts: dict[str, int] = dict.fromkeys(RECOVERY_COUNTS, 0)
        self._children: list[LostChild] = []
        self._oom_kills = _oom_kills()

    def count(self, outcome: str) -> None:
        self._counts[outcome] += 1

    def note_lost_child(self, delivery: Delivery) -> None:
        """Under cgroup v1 the kernel kills one child for memory, and the container lives on."""
        is_oom = _oom_kills() > self._oom_kills
        self._oom_kills += is_oom
        number = self._children[-1]["number"] + 1 if self._children else 1
        name, task_id = delivery.name[:MAX_TEXT], delivery.task_id[:MAX_TEXT]
        child = LostChild(number=number, name=name, id=task_id, outOfMemory=is_oom)
        self._children = [*self._children, child][-MAX_LOST_CHILDREN:]

    def describe(self, report: Report, now: float) -> None:
        report["recovery"] = cast(RecoveryState, {**self._counts, "lostChildren": self._children})
