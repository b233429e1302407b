"""What a container has room for. Memory is in bytes, CPU in cores, and time in seconds."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

from ..contract import SlotLimit

# Shares of the memory limit.
_PLANNED = 0.85
_GUARD_FROM = 0.9
_GUARD_UNTIL = 0.85
_UNKNOWN_TASK = 1 / 8
_AFTER_SURPRISES = 0.95
_WORTH_REPLACING = 0.02
_STEADY_A_SECOND = 1 / 5

_MIB = 1024 * 1024
_LEAST_GROWTH_BYTES = 256 * _MIB
_SATURATED = 0.85
# Two tasks that each fill a core measure a little over two.
_CPU_TOLERANCE = 1.1
_SATURATION_PENALTY = 1.25
_CPU_MEMORY_SECONDS = 2.0
_PEAK_MEMORY_SECONDS = 600.0
_PATIENCE_SECONDS = 10.0
_LONGEST_LEVELLING_SECONDS = 1.0
_SMOOTHING_SECONDS = 1.0
_PLATEAU_SECONDS = 2.0


def is_near_limit(used: int, limit: int, at_rest: int, *, was_near: bool) -> bool:
    """`at_rest`: what the app uses with no task, for which no task is held back."""
    share = _GUARD_UNTIL if was_near else _GUARD_FROM
    # A large app is near it once tasks have taken half of the room that it leaves them.
    return used >= max(
        limit * share, (at_rest + limit) / 2 - (_GUARD_FROM - share) * (limit - at_rest)
    )


def is_worth_replacing(grown_by: int, limit: int) -> bool:
    """A child that is hardly larger than a new one would be replaced after every task."""
    return grown_by >= max(limit * _WORTH_REPLACING, 8 * _MIB)


def memory_ceiling(limit: int | None, request: int, used_at_start: int) -> int:
    return limit or request or used_at_start + max(used_at_start, _LEAST_GROWTH_BYTES)


def cpu_share(limit: float | None, request: float, cores: int) -> float:
    """`cores`: those that the pool could use."""
    return min(limit or request or 1, cores)


def is_saturated(used: float, share: float) -> bool:
    return used >= share * _SATURATED


def cpu_wanted(used: float, share: float) -> float:
    """Tasks that fill the share would take more if they could, so their number has to come down."""
    return used * _SATURATION_PENALTY if is_saturated(used, share) else used


class Need(NamedTuple):
    """What one task is expected to take."""

    memory: float
    """The most that one has been seen to take."""
    feared_memory: float
    """The same, or more for as long as no such task has been seen to finish."""
    cpu: float


def mean_need(needs: list[tuple[Need, int]]) -> Need:
    """Each comes with the number of tasks that have it."""
    total = sum(count for _need, count in needs)
    return Need(*(sum(need[i] * count for need, count in needs) / total for i in range(3)))


class Cost:
    """What the tasks of one name have been seen to take."""

    def __init__(self) -> None:
        self._peak = self._earlier_peak = 0.0
        self._peak_since = -math.inf
        self._is_proven = False
        self._unproven_since: float | None = None
        self._cpu_seconds = self._slot_seconds = 0.0

    def note_start(self, now: float) -> None:
        if self._unproven_since is None:
            self._unproven_since = now

    def note_memory(self, size: float, now: float) -> None:
        """`size` is what a running task has taken so far."""
        if self._is_proven and size > 1.5 * self._memory() + 8 * _MIB:
            # These are not the tasks that we knew, and nothing says where they will stop.
            self._is_proven, self._unproven_since = False, now
        self._raise_peak(size, now)

    def note_end(self, size: float, now: float, *, succeeded: bool) -> None:
        self._raise_peak(size, now)
        # A failed task may not have reached its peak, and a much smaller one says nothing of it.
        if succeeded and size >= self._memory() / 2 - 8 * _MIB:
            self._is_proven = True

    def note_cpu(self, cores: float, seconds: float) -> None:
        """The mean of its running tasks, over so long."""
        kept = math.exp(-seconds / _CPU_MEMORY_SECONDS)
        self._cpu_seconds = self._cpu_seconds * kept + cores * seconds
        self._slot_seconds = self._slot_seconds * kept + seconds

    def need(self, ceiling: float, now: float) -> Need:
        memory = feared = self._memory()
        if not self._is_proven:
            # Tasks that last an hour must not hold growth back for an hour.
            fading = _PATIENCE_SECONDS / max(self._unproven_for(now), _PATIENCE_SECONDS)
            feared = max(memory, ceiling * _UNKNOWN_TASK * fading)
        cpu = self._cpu_seconds / self._slot_seconds if self._slot_seconds else 0
        return Need(memory, feared, cpu)

    def outlook(self, ceiling: float, now: float) -> Need:
        """As need(), but without the margin for new tasks, which is no reason to add pods."""
        need = self.need(ceiling, now)
        is_early = self._unproven_for(now) < _PATIENCE_SECONDS
        return need._replace(feared_memory=need.memory) if is_early else need

    def _unproven_for(self, now: float) -> float:
        return 0 if self._unproven_since is None else now - self._unproven_since

    def _memory(self) -> float:
        return max(self._peak, self._earlier_peak)

    def _raise_peak(self, size: float, now: float) -> None:
        if now - self._peak_since >= _PEAK_MEMORY_SECONDS:
            self._earlier_peak, self._peak, self._peak_since = self._peak, 0, now
        self._peak = max(self._peak, size)


class Bounds(NamedTuple):
    least: int
    most: int
    ceiling: float
    is_hard: bool
    """The ceiling is a limit, past which the kernel kills."""
    share: float
    slot_memory: float
    """The memory of a slot with no task."""


class Load(NamedTuple):
    size: int
    """The slots that exist."""
    active: int
    """The tasks that have been let in."""
    unmeasured: int
    """Those of them whose memory and CPU have yet to level off."""
    used: float
    promised: float
    """What the active ones will take beyond `used`, by their needs' memory."""
    feared: float
    """The same by their feared_memory."""
    cpu: float


class Room(NamedTuple):
    tasks: int
    limit: SlotLimit


def is_steady(rise: float, seconds: float, ceiling: float) -> bool:
    """`rise`: of the container's memory, from one look to the next."""
    return rise < ceiling * _STEADY_A_SECOND * min(seconds, 0.05)


def has_levelled_off(age: float, shortest: float, *, is_calm: bool) -> bool:
    """Whether a task has had the time to show that it wants much memory or CPU."""
    return age >= (shortest if is_calm else _LONGEST_LEVELLING_SECONDS)


def _fitting(free: float, each: float, spare: int, slot_memory: float) -> float:
    """The first `spare` tasks have their slots already."""
    each = max(each, 1)
    if free <= spare * each:
        return free / each
    return spare + (free - spare * each) / (each + slot_memory)


def _by_cpu(bounds: Bounds, load: Load, need: Need) -> float:
    free = bounds.share * _CPU_TOLERANCE - load.cpu
    return max(free / max(need.cpu, 1e-6), bounds.least - load.active)


def _least_of(by_most: int, by_cpu: float, by_memory: float) -> Room:
    tasks = min(by_most, by_cpu, by_memory)
    limit: SlotLimit = "cpu" if tasks == by_cpu else "memory"
    return Room(math.floor(tasks), "maxConcurrency" if tasks == by_most else limit)


def room_for(bounds: Bounds, load: Load, need: Need) -> Room:
    """How many more such tasks may start now."""
    spare, ceiling = max(load.size - load.active, 0), bounds.ceiling
    taken = load.used + load.feared
    by_memory = _fitting(ceiling * _PLANNED - taken, need.feared_memory, spare, bounds.slot_memory)
    if load.size <= bounds.least:
        # The slots that the user asked for yield only to what is known, and to a real limit.
        free = ceiling * _GUARD_FROM - load.used - load.promised if bounds.is_hard else math.inf
        asked_for = min(bounds.least - load.active, free / max(need.memory, 1))
        by_memory = max(by_memory, asked_for, -math.inf if load.active else 1)
    tasks, limit = _least_of(bounds.most - load.active, _by_cpu(bounds, load, need), by_memory)

    # Any task may be the first of a larger kind, so only a few are let in before we have looked.
    free = ceiling * _AFTER_SURPRISES - load.used - load.promised
    surprises = _fitting(free, ceiling * _UNKNOWN_TASK, spare, bounds.slot_memory)
    # What _PLANNED leaves always has room for one.
    by_pace = max(math.floor(surprises), 1) - load.unmeasured
    asked_for = bounds.least - load.active if load.size <= bounds.least else 0
    paced = max(by_pace, asked_for, 0)
    return Room(paced, "pace") if paced < tasks else Room(max(tasks, 0), limit)


def capacity_for(bounds: Bounds, load: Load, need: Need) -> Room:
    """How many such tasks it could hold in all, given time. It may be fewer than it has."""
    idle_slots = max(load.size - load.active, 0) * bounds.slot_memory
    free = bounds.ceiling * _PLANNED - load.used - load.feared + idle_slots
    by_memory = free / max(need.feared_memory + bounds.slot_memory, 1)
    free = bounds.ceiling * _GUARD_FROM - load.used - load.promised + idle_slots
    asked_for = min(
        bounds.least - load.active, free / max(need.memory, 1) if bounds.is_hard else math.inf
    )
    more, limit = _least_of(
        bounds.most - load.active, _by_cpu(bounds, load, need), max(by_memory, asked_for)
    )
    return Room(max(load.active + more, 1), limit)


class Estimate:
    """The capacity that the operator is told, which orders pods for the rest."""

    def __init__(self) -> None:
        self._recent: deque[tuple[float, Room]] = deque()
        self._since = self._looked_at = -math.inf
        self._paced_seconds = 0.0
        self._busiest = self._earlier_busiest = 0
        self._plateau: int | None = None

    def note_look(self, now: float, active: int, *, is_held_by_pace: bool) -> None:
        if now - self._since >= _PLATEAU_SECONDS:
            # Tasks end as fast as we let them in, so more room would never be used.
            is_stuck = self._paced_seconds > _PLATEAU_SECONDS / 2
            is_flat = self._busiest <= self._earlier_busiest * 1.1
            self._plateau = self._busiest if is_stuck and is_flat else None
            self._since, self._paced_seconds = now, 0
            self._earlier_busiest, self._busiest = self._busiest, 0
        elif is_held_by_pace:
            self._paced_seconds += now - self._looked_at
        self._looked_at = now
        self._busiest = max(self._busiest, active)

    def smooth(self, room: Room, now: float) -> Room:
        """Capacity dips briefly when many tasks start, which is no reason to add a pod."""
        if self._plateau and self._plateau < room.tasks:
            room = Room(self._plateau, "pace")
        self._recent.append((now, room))
        while now - self._recent[0][0] > _SMOOTHING_SECONDS:
            self._recent.popleft()
        return max((room for _at, room in self._recent), key=lambda room: room.tasks)
