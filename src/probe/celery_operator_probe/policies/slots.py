"""Tasks start in the order in which they became due, and each needs a slot."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..contract import Report
from ..delivery import Core, Delivery, Hold, Part, Verdict
from ..support.cgroup import find_cgroup

if TYPE_CHECKING:
    from ..slots.growth import Growth

WAIT_FOR_SLOT = Hold("slot")


class InOrder(Part):
    feature_name = "reporting"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._deliveries = core.deliveries

    def decide(self, delivery: Delivery) -> Verdict:
        return None if self._deliveries.first("slot") in (None, delivery) else WAIT_FOR_SLOT


class FreeSlot(Part):
    feature_name = "pool"

    def decide(self, delivery: Delivery) -> Verdict:
        pool = self.core.pool
        # A pool of an unknown type may run more tasks at once than its limit says.
        is_full = pool.kind != "other" and self.core.deliveries.busy_slots >= pool.slots()
        return WAIT_FOR_SLOT if is_full else None


class GrowingSlots(Part):
    """worker.maxConcurrency: a task starts, in a new slot if need be, when there is room."""

    feature_name = "slots"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._growth: Growth | None = None

    def on_connected(self) -> None:
        core = self.core
        if not core.config.max_concurrency or self._growth is not None:
            return
        cgroup = find_cgroup()
        if cgroup and core.pool.can_resize:
            from ..slots.growth import Growth

            self._growth = Growth(core, cgroup)
        else:
            self._stop_growing()

    def decide(self, delivery: Delivery) -> Verdict:
        return None if self._growth is None or self._growth.admit(delivery) else WAIT_FOR_SLOT

    def usable_slots(self) -> int | None:
        with self.core.deliveries.lock:
            return self._growth.usable_slots() if self._growth else None

    def step(self, now: float) -> None:
        growth, core = self._growth, self.core
        if growth is None:
            return
        # With the app's own prefetch, the worker would hold tasks for slots that it cannot have.
        if not core.limits_prefetch:
            self._stop_growing()
            return
        with core.deliveries.lock:
            growth.step(now)
        if growth.looks_again_in is not None:
            core.loop.wake_in(growth.looks_again_in)

    def describe(self, report: Report, now: float) -> None:
        if self._growth is not None:
            slots, limit = self._growth.capacity
            report["worker"].setdefault("capacity", {"slots": slots, "limitedBy": limit})

    def _stop_growing(self) -> None:
        self.core.problems.add("Unsupported", "maxConcurrency")
        self._growth = None
