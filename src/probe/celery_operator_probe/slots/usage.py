"""Follows the tasks that have been let in, and learns from them what each name costs."""

from __future__ import annotations

import time
from collections import Counter, defaultdict

from ..delivery import Delivery
from ..support.cgroup import Cgroup
from . import rules
from .meters import Meter, Occupant

_SAMPLE_SECONDS = 0.25
# A shorter reading of the CPU says nothing.
_SHORTEST_CPU_SECONDS = 0.03


class Usage:
    def __init__(self, cgroup: Cgroup, meter: Meter) -> None:
        self.costs: defaultdict[str, rules.Cost] = defaultdict(rules.Cost)
        """By task name, of which an app has a fixed number."""
        self.counts: Counter[str] = Counter()
        self.runs: dict[Delivery, Occupant] = {}
        self.unmeasured: dict[Delivery, Occupant] = {}
        self.used: float = cgroup.memory_used()
        self._cgroup = cgroup
        self._meter = meter
        self._memory: dict[str, float] = {}
        self._looked = (time.monotonic(), self.used)
        self._is_cpu_full = False
        self._sampled = self._glanced = (time.monotonic(), cgroup.cpu_seconds())

    def add(self, delivery: Delivery, now: float) -> None:
        run = self.runs[delivery] = self.unmeasured[delivery] = Occupant(delivery)
        self.counts[run.name] += 1
        self.costs[run.name].note_start(now)

    def drop_settled(self, now: float) -> None:
        for delivery in [each for each in self.runs if each.state not in ("Offered", "Running")]:
            run = self.runs[delivery]
            if run.pid:
                size = self._meter.final_memory(run)
                self.costs[run.name].note_end(size, now, succeeded=delivery.outcome == "succeeded")
                # The process may keep that memory. The next reading will tell.
                self.used += size - run.memory
            self._drop(delivery)

    def load(self, size: int, ceiling: float, now: float, *, outlook: bool = False) -> rules.Load:
        promised = feared = cpu = 0.0
        for name, count in self.counts.items():
            cost, taken = self.costs[name], self._memory.get(name, 0)
            need = cost.outlook(ceiling, now) if outlook else cost.need(ceiling, now)
            promised += max(count * need.memory - taken, 0)
            feared += max(count * need.feared_memory - taken, 0)
            cpu += count * need.cpu
        active, unmeasured = len(self.runs), len(self.unmeasured)
        return rules.Load(size, active, unmeasured, self.used, promised, feared, cpu)

    def is_sample_due(self, now: float) -> bool:
        return now - self._sampled[0] >= _SAMPLE_SECONDS

    def look(self, bounds: rules.Bounds, now: float) -> None:
        is_sample = self.is_sample_due(now)
        if is_sample or not self._meter.reads_each_task:
            self._measure_memory(now)
        # After the tasks, or what they took in between would be in neither figure.
        self.used = self._cgroup.memory_used()
        cpu = (now, self._cgroup.cpu_seconds())
        if is_sample:
            self._measure_cpu(cpu, bounds.share)
        seconds = now - self._glanced[0]
        if seconds >= _SHORTEST_CPU_SECONDS:
            used = (cpu[1] - self._glanced[1]) / seconds
            self._is_cpu_full, self._glanced = rules.is_saturated(used, bounds.share), cpu
        (then, used_then), self._looked = self._looked, (now, self.used)
        is_steady = rules.is_steady(self.used - used_then, now - then, bounds.ceiling)
        is_calm = is_steady and not self._is_cpu_full
        for delivery, run in list(self.unmeasured.items()):
            # On a busy node, a task may be calm only because it has had no core yet.
            is_at_rest = is_calm and not self._meter.wants_core(run)
            if rules.has_levelled_off(
                now - run.execution.began_at, self._meter.level_off_seconds, is_calm=is_at_rest
            ):
                del self.unmeasured[delivery]

    def _measure_memory(self, now: float) -> None:
        runs = self.runs.values()
        if not self._meter.measure_memory(runs, self.unmeasured.values()):
            return
        self._memory = dict.fromkeys(self.counts, 0)
        largest = dict(self._memory)
        for run in runs:
            self._memory[run.name] += run.memory
            largest[run.name] = max(largest[run.name], run.memory)
        for name, size in largest.items():
            self.costs[name].note_memory(size, now)

    def _measure_cpu(self, reading: tuple[float, float], share: float) -> None:
        seconds, used = reading[0] - self._sampled[0], reading[1] - self._sampled[1]
        self._sampled = reading
        running = [run for delivery, run in self.runs.items() if delivery.state == "Running"]
        own, rest = self._meter.measure_cpu(running, used)
        each = rules.cpu_wanted(rest / seconds, share) / max(len(running), 1)
        by_name = defaultdict(list)
        for run, busy in own.items():
            by_name[run.name].append(busy / seconds + each)
        for name, cores in by_name.items():
            self.costs[name].note_cpu(sum(cores) / len(cores), seconds)

    def _drop(self, delivery: Delivery) -> None:
        run = self.runs.pop(delivery)
        self.unmeasured.pop(delivery, None)
        self._memory[run.name] = max(self._memory.get(run.name, 0) - run.memory, 0)
        self.counts[run.name] -= 1
        if not self.counts[run.name]:
            del self.counts[run.name]
