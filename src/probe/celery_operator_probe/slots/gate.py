"""The last stop before the pool, where tasks wait until the container has room for them."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING, Any, Callable, Iterator

from ..pools.base import Pool
from ..support.cgroup import find_cgroup
from ..support.config import Config
from ..support.problems import Problems
from ..tasks.tracker import Held, Tracker
from .guard import MemoryGuard

if TYPE_CHECKING:
    from .growth import Growth

# The replacement of a child takes less, and may be all that was needed.
_WORTH_A_POD_SECONDS = 2


class Gate:
    """Runs in the event loop, but for on_finished() and capacity()."""

    def __init__(
        self,
        config: Config,
        pool: Pool,
        tracker: Tracker,
        problems: Problems,
        is_draining: Callable[[], bool],
    ) -> None:
        self.line: dict[Held, Any] = {}
        self._config = config
        self._pool = pool
        self._tracker = tracker
        self._problems = problems
        self._is_draining = is_draining
        self._cgroup = find_cgroup()
        self._guard = MemoryGuard(self._cgroup, pool, problems) if self._cgroup else None
        self._growth: Growth | None = None
        self._is_letting_in = False

    def on_connected(self, consumer: Any, can_limit: bool) -> None:
        """Without adaptive prefetch a worker would hold tasks for slots that it cannot have."""
        if not self._config.max_concurrency or self._problems.has_failed("slots"):
            return
        if not (can_limit and self._cgroup and self._pool.can_resize):
            self.stop_growing()
        elif self._growth is None:
            from .growth import Growth

            self._growth = Growth(
                consumer, self._config, self._cgroup, self._pool, self._tracker, self._problems
            )

    def on_disconnected(self) -> None:
        self.line.clear()

    def stop_growing(self) -> None:
        if self._config.max_concurrency:
            self._problems.add("Unsupported", "maxConcurrency")
        self._growth = None

    def give_up(self, error: Exception) -> None:
        """The pool keeps its size, and tasks go to it as in plain Celery."""
        self._problems.fail("slots", error)
        self._guard = self._growth = None

    @property
    def looks_again_in(self) -> float | None:
        return self._growth.looks_again_in if self._growth else None

    def holds_back(self, held: Held, request: Any) -> bool:
        """For a task that is about to start."""
        if not self.line and self._admits(held):
            return False
        self._tracker.held_at_gate(held)
        self.line[held] = request
        return True

    def usable_slots(self) -> int:
        if self._is_holding():
            return max(len(self._tracker.running), 1)
        growth = self._growth
        if growth is None:
            return self._pool.slots()
        return len(growth.usage.runs) + growth.room(time.monotonic()).tasks

    def capacity(self) -> dict[str, Any] | None:
        """None while that is just the pool's size."""
        guard = self._guard
        if guard is not None and guard.has_held_for(_WORTH_A_POD_SECONDS):
            return {"slots": max(len(self._tracker.running), 1), "limitedBy": "memory"}
        growth = self._growth
        if growth is None:
            return None
        tasks, limit = growth.capacity
        return {"slots": tasks, "limitedBy": limit}

    def on_finished(self, held: Held) -> None:
        growth = self._growth
        if growth is not None:
            growth.usage.on_finished(held)

    def step(self, now: float) -> bool:
        """Returns whether it let a task in."""
        if self._is_letting_in:
            return False
        # In a green pool a start can yield to a task that then ends, and calls this again.
        self._is_letting_in = True
        try:
            try:
                self._look(now)
            except Exception as error:
                self.give_up(error)
            return bool(self.line) and self._let_in()
        finally:
            self._is_letting_in = False

    def _look(self, now: float) -> None:
        tracker, guard, growth = self._tracker, self._guard, self._growth
        if self._pool.children is not None:
            self._pool.children.see_off(now)
        if guard is not None:
            was_holding = guard.is_holding
            guard.step(now)
            if guard.is_holding and not was_holding:
                self._take_back()
            if guard.is_holding and self.line and not tracker.running:
                # Or the next task would always find the large child before we do.
                guard.replace_largest_child()
        if growth is not None:
            growth.step(now)
            let_in = len(tracker.running) + len(tracker.waiting) - len(self.line)
            if len(growth.usage.runs) > let_in:
                growth.usage.drop_gone()

    def _take_back(self) -> None:
        """Those that wait inside the pool would start as soon as a slot came free."""
        offered = [held for held in self._tracker.unstarted() if held.offered and not held.is_job]
        requests = {held: held.request() for held in offered}
        for held in self._pool.withdraw(offered):
            self._tracker.held_at_gate(held)
            self.line[held] = requests[held]

    def _let_in(self) -> bool:
        has_let_in = False
        for held in self._next_in_line():
            if held in self._tracker.waiting and not held.withdrawn:
                if not self._admits(held):
                    break
                has_let_in = True
                self._tracker.offered(held)
                self._pool.submit(self.line.pop(held))
            self.line.pop(held, None)
        return has_let_in

    def _next_in_line(self) -> Iterator[Held]:
        if self._is_draining():
            # What a drain cannot hand back still has to run here.
            yield from [held for held in self.line if not held.can_leave]
        while self.line and not self._is_draining():
            yield next(iter(self.line))

    def _is_holding(self) -> bool:
        guard = self._guard
        return guard is not None and guard.is_holding

    def _admits(self, held: Held) -> bool:
        tracker = self._tracker
        if self._is_holding() and (tracker.running or any(h.offered for h in tracker.unstarted())):
            return False
        try:
            return self._growth is None or self._growth.admit(held, time.monotonic())
        except Exception as error:
            self.give_up(error)
            return True
