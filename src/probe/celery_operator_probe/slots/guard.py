"""Keeps a worker that is near its memory limit from going over it."""

from __future__ import annotations

import math

from ..pools.base import Pool
from ..support.cgroup import Cgroup
from ..support.native import log
from ..support.problems import Problems
from . import rules

_LOOK_SECONDS = 0.05
_LOOK_WITHOUT_LIMIT_SECONDS = 5
# A worker can come near its limit and go again many times a minute.
_WARNING_SECONDS = 300
_MIB = 1024 * 1024


class MemoryGuard:
    """Runs in the event loop."""

    def __init__(self, cgroup: Cgroup, pool: Pool, problems: Problems) -> None:
        self.is_holding = False
        """No task may start beside another."""
        self._holds_since = 0.0
        self._cgroup = cgroup
        self._pool = pool
        self._problems = problems
        self._limit = 0
        self._next_look = 0.0
        self._warns_until = math.inf

    def has_held_for(self, seconds: float) -> bool:
        return self.is_holding and self._next_look - self._holds_since > seconds

    def step(self, now: float) -> None:
        if now < self._next_look:
            return
        limit = self._limit = self._cgroup.memory_limit() or 0
        self._next_look = now + (_LOOK_SECONDS if limit else _LOOK_WITHOUT_LIMIT_SECONDS)
        used = self._cgroup.memory_used() if limit else 0
        self.is_holding = limit > 0 and rules.is_near_limit(used, limit, was_near=self.is_holding)
        if not self.is_holding:
            self._holds_since = now
        if self.is_holding:
            if self._warns_until == math.inf:
                log(f"{used // _MIB} of {limit // _MIB} MiB are in use: taking one task at a time")
                self._problems.add("MemoryNearLimit")
            self._warns_until = now + _WARNING_SECONDS
            self.replace_largest_child()
        elif now >= self._warns_until:
            self._warns_until = math.inf
            self._problems.remove("MemoryNearLimit")

    def replace_largest_child(self) -> None:
        children = self._pool.children
        # The end of one may be enough.
        largest = children and not children.count_leaving() and children.largest_idle()
        if children and largest and rules.is_worth_replacing(largest.grown_by, self._limit):
            log(f"replacing idle process {largest.pid}: it grew by {largest.grown_by // _MIB} MiB")
            children.replace(largest.pid)
