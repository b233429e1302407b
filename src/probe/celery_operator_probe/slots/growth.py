"""worker.maxConcurrency: adds slots while there is work and room, and lets idle ones go."""

from __future__ import annotations

import math
import os
import time
from typing import Any

from ..delivery import Core, Delivery
from ..support.cgroup import Cgroup
from ..support.native import log
from . import rules
from .meters import ChildMeter, Meter, SharedMeter
from .usage import Usage

_IDLE_SECONDS = 15
_REFUSED_SECONDS = 60


class Growth:
    """It is used under the lock of Deliveries. Every task passes admit() on its way to the pool."""

    def __init__(self, core: Core, cgroup: Cgroup) -> None:
        consumer, config, pool = core.consumer, core.config, core.pool
        assert config.max_concurrency is not None
        self._consumer = consumer
        self._config = config
        self._cgroup = cgroup
        self._pool = pool
        self._problems = core.problems
        self._meter: Meter = (
            ChildMeter(pool.children)
            if pool.children
            else SharedMeter(cgroup, pool.shares_main_thread)
        )
        self.usage = Usage(cgroup, self._meter)
        self._most = config.max_concurrency
        self._least = pool.slots()
        self._used_at_start = 0
        self._latest = ""
        """The name of the last task, as the best guess at the next."""
        self._refused = (self._most, 0.0)
        """The size at which the system gave no more processes or threads, and for how long."""
        self._bounds = self._read_bounds(0)
        self._mix = rules.Need(0, 0, 0)
        self._estimate = rules.Estimate()
        self.capacity = rules.Room(self._least, "maxConcurrency")
        self._next_look = 0.0
        self._busiest = self._needed = 0
        """The most tasks at once in this period, and in the one before."""
        self._next_shrink = 0.0
        self._window: tuple[Any, int] = (None, 0)
        # worker_disable_prefetch takes no more tasks than this.
        consumer.controller.max_concurrency = self._most

    @property
    def looks_again_in(self) -> float | None:
        """A task whose use levels off makes room, and nothing else would wake the loop for it."""
        return self._meter.level_off_seconds / 2 if self.usage.unmeasured else None

    def room(self, now: float) -> rules.Room:
        """For tasks like the last one that was to start."""
        return rules.room_for(*self._situation(now))

    def usable_slots(self) -> int:
        return len(self.usage.runs) + self.room(time.monotonic()).tasks

    def admit(self, delivery: Delivery) -> bool:
        now = time.monotonic()
        self.usage.drop_settled(now)
        self._latest = delivery.name
        if self.room(now).tasks < 1:
            return False
        if len(self.usage.runs) >= self._pool.slots() and not self._add_slot(now):
            return False
        self.usage.add(delivery, now)
        self._busiest = max(self._busiest, len(self.usage.runs))
        return True

    def step(self, now: float) -> None:
        usage = self.usage
        usage.drop_settled(now)
        if now >= self._next_look:
            is_sample = usage.is_sample_due(now)
            if is_sample:
                self._bounds = self._read_bounds(now)
            is_held = self.room(now) == (0, "pace")
            self._estimate.note_look(now, len(usage.runs), is_held_by_pace=is_held)
            usage.look(self._bounds, now)
            self._next_look = now + self._meter.level_off_seconds / 2
            self._shrink(now)
            if is_sample:
                self.capacity = self._estimate.smooth(self._capacity(now), now)
        self._follow_with_window()

    def _situation(self, now: float) -> tuple[rules.Bounds, rules.Load, rules.Need]:
        bounds, size = self._bounds, self._pool.slots()
        need = self.usage.costs[self._latest].need(bounds.ceiling, now)
        load = self.usage.load(size, bounds.ceiling, now)
        if size <= bounds.least and self._is_freeing_memory():
            load = load._replace(size=max(size, bounds.least + 1))
        return bounds, load, need

    def _is_freeing_memory(self) -> bool:
        return bool(self._pool.children and self._pool.children.count_leaving())

    def _read_bounds(self, now: float) -> rules.Bounds:
        config, pool = self._config, self._pool
        limit = self._cgroup.memory_limit()
        if not self._latest:
            self._used_at_start = int(self.usage.used)
        if limit or config.memory_request:
            self._problems.remove("NoMemoryLimit")
        else:
            self._problems.add("NoMemoryLimit")
        # One interpreter uses one core.
        cores = len(os.sched_getaffinity(0)) if pool.children else 1
        allowed = min(
            pool.children.most() if pool.children else math.inf,
            self._refused[0] if now < self._refused[1] else math.inf,
        )
        return rules.Bounds(
            least=self._least,
            most=max(int(min(self._most, allowed)), self._least),
            ceiling=rules.memory_ceiling(limit, config.memory_request, self._used_at_start),
            is_hard=limit is not None,
            share=rules.cpu_share(self._cgroup.cpu_limit(), config.cpu_request, cores),
            slot_memory=self._meter.slot_memory(),
        )

    def _add_slot(self, now: float) -> bool:
        try:
            self._pool.add_slot()
        except (OSError, RuntimeError) as error:
            log(f"could not add a slot to the {self._pool.slots()} there are: {error}")
            self._refused = (self._pool.slots(), now + _REFUSED_SECONDS)
            self._bounds = self._read_bounds(now)
            return False
        return True

    def _shrink(self, now: float) -> None:
        active = len(self.usage.runs)
        if now >= self._next_shrink:
            self._needed, self._busiest = self._busiest, active
            self._next_shrink = now + _IDLE_SECONDS
        keep = max(self._needed, self._busiest)
        if self._pool.slots() > max(active, self._least) and not self._is_freeing_memory():
            situation = self._situation(now)
            if rules.room_for(*situation) == (0, "memory"):
                # Idle slots hold what the next task lacks.
                keep = min(rules.capacity_for(*situation).tasks, self._pool.slots() - 1)
        surplus = self._pool.slots() - max(keep, active, self._least)
        if surplus > 0:
            self._pool.remove_slots(surplus)

    def _capacity(self, now: float) -> rules.Room:
        usage, bounds = self.usage, self._bounds
        if usage.runs:
            needs = [
                (usage.costs[n].outlook(bounds.ceiling, now), c) for n, c in usage.counts.items()
            ]
            self._mix = rules.mean_need(needs)
        load = usage.load(self._pool.slots(), bounds.ceiling, now, outlook=True)
        room = rules.capacity_for(bounds, load, self._mix)
        is_refused = room.limit == "maxConcurrency" and bounds.most < self._most
        return room._replace(limit="system") if is_refused else room

    def _follow_with_window(self) -> None:
        """Celery's prefetch count must cover the slots, and one more to show that work waits."""
        consumer, slots = self._consumer, self._pool.slots() + 1
        qos, multiplier = consumer.qos, consumer.prefetch_multiplier
        if self._window[0] is not qos:
            self._window = (qos, qos.value)
        change = max(slots * multiplier - self._window[1], slots * multiplier - qos.value)
        if qos.value and change:
            (qos.increment_eventually if change > 0 else qos.decrement_eventually)(abs(change))
            self._window = (qos, slots * multiplier)
