"""What recovery has done since the worker started, for the report."""

from __future__ import annotations

import contextlib
from typing import Any

from ..tasks.totals import MAX_TEXT

_MOST_LOST_CHILDREN = 8
_OOM_FILES = ("/sys/fs/cgroup/memory.events", "/sys/fs/cgroup/memory/memory.oom_control")


def _oom_kills() -> int:
    for path in _OOM_FILES:
        with contextlib.suppress(OSError, KeyError, ValueError), open(path) as file:
            return int(dict(line.split() for line in file)["oom_kill"])
    return 0


class Outcomes:
    def __init__(self) -> None:
        self.counts = dict.fromkeys(("failed", "rerun", "setAside", "notSetAside", "replayed"), 0)
        self._children: list[dict[str, Any]] = []
        self._oom_kills = _oom_kills()

    def count(self, outcome: str) -> None:
        self.counts[outcome] += 1

    def note_lost_child(self, request: Any) -> None:
        """Under cgroup v1 the kernel kills one child for memory, and the container lives on."""
        is_oom = _oom_kills() > self._oom_kills
        self._oom_kills += is_oom
        number = self._children[-1]["number"] + 1 if self._children else 1
        names = {"name": str(request.type)[:MAX_TEXT], "id": str(request.id)[:MAX_TEXT]}
        child = {"number": number, "outOfMemory": is_oom, **names}
        self._children = [*self._children, child][-_MOST_LOST_CHILDREN:]

    def report(self) -> dict[str, Any]:
        return {**self.counts, "lostChildren": self._children}
