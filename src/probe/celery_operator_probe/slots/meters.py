"""Tells what each running task takes, as well as the pool's type allows."""

from __future__ import annotations

from typing import Collection

from ..delivery import Delivery
from ..pools.children import Children
from ..support import processes
from ..support.cgroup import Cgroup

_NOISE_BYTES = 256 * 1024
# What any first task costs a child: pages of the app that it unshares, and its connections.
_WARM_UP_BYTES = 4 * 1024 * 1024
_SLOT_IN_PROCESS_BYTES = 128 * 1024
_MOST_THREADS_TO_READ = 256


class Occupant:
    """A task that has been let into the pool."""

    def __init__(self, delivery: Delivery) -> None:
        self.name = delivery.name
        self.execution = delivery.execution
        self.memory = 0.0

    @property
    def pid(self) -> int:
        return self.execution.pid


class Meter:
    reads_each_task = False
    """measure_memory() takes time for every task."""
    level_off_seconds = 0.02
    """After this long, a task that wants much memory or CPU will have begun to take it."""

    def __init__(self) -> None:
        self._times: dict[int, tuple[float, float]] = {}

    def slot_memory(self) -> float:
        raise NotImplementedError

    def measure_memory(self, runs: Collection[Occupant], newest: Collection[Occupant]) -> bool:
        """Sets the `memory` of each, and returns whether any may have changed."""
        raise NotImplementedError

    def final_memory(self, run: Occupant) -> float:
        return run.memory

    def wants_core(self, run: Occupant) -> bool:
        return run.execution.thread_id > 0 and processes.wants_core(run.execution.thread_id)

    def measure_cpu(
        self, runs: Collection[Occupant], used: float
    ) -> tuple[dict[Occupant, float], float]:
        """CPU seconds used or waited for since the last call: each task's own, and the rest."""
        raise NotImplementedError

    def _times_since(self, threads: list[int]) -> dict[int, tuple[float, float]]:
        """Leaves out new threads and processes, since their start is no task's doing."""
        before, self._times = self._times, {each: processes.cpu_times(each) for each in threads}
        return {
            each: (max(ran - before[each][0], 0), max(waited - before[each][1], 0))
            for each, (ran, waited) in self._times.items()
            if each in before
        }


class ChildMeter(Meter):
    """Prefork, where a task has a process to itself."""

    reads_each_task = True

    def __init__(self, children: Children) -> None:
        super().__init__()
        self._children = children
        self._resting: dict[int, int] = {}
        """The heap of each child, as its last task left it."""

    def slot_memory(self) -> float:
        return self._children.new_private_bytes + _WARM_UP_BYTES

    def measure_memory(self, runs: Collection[Occupant], newest: Collection[Occupant]) -> bool:
        for run in runs:
            if run.pid:
                pids = [run.pid, *processes.descendants(run.pid)]
                run.memory = self._growth(run.pid, sum(map(processes.heap_bytes, pids)))
        return True

    def final_memory(self, run: Occupant) -> float:
        if not run.pid:
            return run.memory
        peak, heap = processes.take_peak(run.pid)
        growth = self._growth(run.pid, peak)
        self._resting[run.pid] = heap
        return max(growth, run.memory)

    def wants_core(self, run: Occupant) -> bool:
        return processes.wants_core(run.pid)

    def measure_cpu(
        self, runs: Collection[Occupant], used: float
    ) -> tuple[dict[Occupant, float], float]:
        pids, known = self._children.pids(), set(self._times)
        self._resting = {pid: self._resting[pid] for pid in pids if pid in self._resting}
        times = self._times_since(pids)
        own = {run: sum(times[run.pid]) for run in runs if run.pid in times}
        # The rest is the main process's and that of subprocesses, unless it went into forks.
        is_steady = known == set(pids)
        return own, max(used - sum(ran for ran, _ in times.values()), 0) if is_steady else 0

    def _growth(self, pid: int, heap: int) -> int:
        resting = self._resting.get(pid) or self._children.new_heap_bytes + _WARM_UP_BYTES
        return max(heap - resting, 0)


class SharedMeter(Meter):
    """Threads and greenlets, where a rise can only be put down to the tasks that came last."""

    def __init__(self, cgroup: Cgroup, is_green: bool) -> None:
        super().__init__()
        if is_green:
            # A greenlet has run up to its first wait before the loop turns again.
            self.level_off_seconds = 0.005
        self._cgroup = cgroup
        self._used = 0

    def slot_memory(self) -> float:
        return _SLOT_IN_PROCESS_BYTES

    def measure_memory(self, runs: Collection[Occupant], newest: Collection[Occupant]) -> bool:
        used = self._cgroup.memory_used()
        change = used - self._used
        if runs and abs(change) < _NOISE_BYTES:
            return False
        self._used = used
        blamed = newest if newest and change > 0 else runs
        for run in blamed:
            run.memory = max(run.memory + change / len(blamed), 0)
        return True

    def measure_cpu(
        self, runs: Collection[Occupant], used: float
    ) -> tuple[dict[Occupant, float], float]:
        times = self._times_since(processes.own_threads()[:_MOST_THREADS_TO_READ])
        return dict.fromkeys(runs, 0), used + sum(waited for _, waited in times.values())
