"""A worker that is near its memory limit runs one task at a time, and replaces large children."""

from __future__ import annotations

import math

from ..contract import Report
from ..delivery import Core, Delivery, Part, Verdict
from ..slots import rules
from ..support.cgroup import find_cgroup
from ..support.native import log
from .slots import WAIT_FOR_SLOT

_LOOK_SECONDS = 0.05
_LOOK_WITHOUT_LIMIT_SECONDS = 5
# The replacement of a child takes less, and may be all that was needed.
_WORTH_A_POD_SECONDS = 2
# A worker can come near its limit and leave it again many times a minute.
_WARNING_SECONDS = 300
# A quicker task adds little, and a look after each would slow a stream of them.
_WORTH_A_LOOK_SECONDS = 0.01
_MIB = 1024 * 1024


class MemoryGuard(Part):
    feature_name = "slots"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._cgroup = find_cgroup() if core.config.memory_guard else None
        self._is_near_limit = self._may_have_grown = False
        self._near_since = self._next_look = 0.0
        self._limit = 0
        self._at_rest = 0
        self._warns_until = math.inf
        core.pool.prepare_to_resize(self.feature)

    def on_connected(self) -> None:
        if self._cgroup is not None and not self._at_rest:
            self._at_rest = self._cgroup.memory_used()

    def on_slot_freed(self, delivery: Delivery, seconds: float) -> None:
        self._may_have_grown = self._may_have_grown or seconds > _WORTH_A_LOOK_SECONDS

    def decide(self, delivery: Delivery) -> Verdict:
        # With a backlog, step() sees neither what the last task left behind, nor a worker at rest.
        if self._may_have_grown or (self._is_near_limit and not self.core.deliveries.busy_slots):
            self._look()
        if not self._is_near_limit:
            return None
        if self.core.deliveries.busy_slots:
            return WAIT_FOR_SLOT
        # Now, or the next task would always reach the large child before step() finds it idle.
        self._replace_largest_child()
        return None

    def usable_slots(self) -> int | None:
        return max(self.core.deliveries.count("Running"), 1) if self._is_near_limit else None

    def step(self, now: float) -> None:
        if self.core.pool.children is not None:
            self.core.pool.children.reap(now)
        if self._cgroup is None or now < self._next_look:
            return
        limit = self._limit = self._cgroup.memory_limit() or 0
        self._next_look = now + (_LOOK_SECONDS if limit else _LOOK_WITHOUT_LIMIT_SECONDS)
        used = self._look()
        if self._is_near_limit:
            if self._warns_until == math.inf:
                log(f"{used // _MIB} of {limit // _MIB} MiB are in use: taking one task at a time")
                self.core.problems.add("MemoryNearLimit")
            self._warns_until = now + _WARNING_SECONDS
            self._replace_largest_child()
            return
        self._near_since = now
        if now >= self._warns_until:
            self._warns_until = math.inf
            self.core.problems.remove("MemoryNearLimit")

    def describe(self, report: Report, now: float) -> None:
        slots = self.usable_slots()
        if slots and self._next_look - self._near_since > _WORTH_A_POD_SECONDS:
            report["worker"]["capacity"] = {"slots": slots, "limitedBy": "memory"}

    def _look(self) -> int:
        """Returns the memory in use."""
        self._may_have_grown = False
        if self._cgroup is None or not self._limit:
            self._is_near_limit = False
            return 0
        used = self._cgroup.memory_used()
        self._note_rest(used)
        self._is_near_limit = rules.is_near_limit(
            used, self._limit, self._at_rest, was_near=self._is_near_limit
        )
        return used

    def _note_rest(self, used: int) -> None:
        """What tasks leave behind is rest too, unless the replacement of a child would free it."""
        if self.core.deliveries.busy_slots:
            return
        children = self.core.pool.children
        largest = children and children.largest_idle()
        is_growth = largest and rules.is_worth_replacing(largest.grown_by, self._limit)
        self._at_rest = min(used, self._at_rest) if is_growth else used

    def _replace_largest_child(self) -> None:
        children = self.core.pool.children
        # One at a time, since the end of one may be enough.
        largest = children and not children.count_leaving() and children.largest_idle()
        if children and largest and rules.is_worth_replacing(largest.grown_by, self._limit):
            log(f"replacing idle process {largest.pid}: it grew by {largest.grown_by // _MIB} MiB")
            children.replace(largest.pid)
