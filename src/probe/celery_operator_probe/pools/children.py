"""Adds and ends the children of a prefork pool. It runs in the event loop, as the pool does."""

from __future__ import annotations

import contextlib
import math
import os
import resource
import signal
import time
from typing import Any, Callable, NamedTuple

from celery.concurrency.asynpool import AsynPool

from ..support import processes
from ..upstream.feature import Feature
from ..upstream.pools import (
    AsynPoolChildren,
    AsynPoolJobs,
    Child,
    Job,
    PreforkTaskPool,
    ScheduledJob,
)

_WEIGH_AGAIN_SECONDS = 60
_EXIT_SECONDS = 10
# Celery's event loop stands still for 20 ms for each child that has ended.
_MOST_LEAVING = 8
_FILES_PER_CHILD = 7
_SPARE_FILES = 128


class Idle(NamedTuple):
    pid: int
    grown_by: int
    """The bytes that it takes beyond those of a new child."""


class Children:
    def __init__(self, task_pool: Any, feature: Feature) -> None:
        self.new_private_bytes = 0
        self.new_heap_bytes = 0
        """These two are measured on a child that has run no task."""
        self._task_pool = PreforkTaskPool(task_pool)
        self._weighed_at = -math.inf
        self._leaving: dict[Any, float] = {}
        feature.require(AsynPoolChildren, ScheduledJob, Child)
        feature.patch(AsynPoolChildren.on_process_alive, AsynPool, self._on_child_up)

    @property
    def _pool(self) -> AsynPoolChildren:
        return AsynPoolChildren(self._task_pool.processes)

    def pids(self) -> list[int]:
        return [child.pid for child in self._pool.children]

    def most(self) -> int:
        """Each child takes file descriptors of the worker's, which exits if it runs out."""
        files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        return (files - _SPARE_FILES) // _FILES_PER_CHILD

    def count_leaving(self) -> int:
        return len(self._leaving)

    def reap(self, now: float) -> None:
        """Follows up on the children that were told to exit."""
        for child, deadline in list(self._leaving.items()):
            if child.exitcode is not None:
                del self._leaving[child]
                # Celery can look an instant too early, and then not again for five seconds.
                self._pool.target.maintain_pool()
            elif now >= deadline:
                del self._leaving[child]
                with contextlib.suppress(ProcessLookupError):
                    os.kill(child.pid, signal.SIGKILL)

    def add(self) -> None:
        pool = self._pool
        try:
            pool.target.grow(1)
            pool.start_missing_children([])
        except OSError:
            # Celery would try again by itself, and exit on the same error.
            for child in [child for child in pool.children if Child(child).popen is None]:
                pool.children.remove(child)
                pool.close_pipes_of(child)
            self._forget_slot()
            raise

    def remove(self, count: int) -> None:
        """Ends up to `count` idle children, the largest first."""
        for child in self._idle()[: max(min(count, _MOST_LEAVING - self.count_leaving()), 0)]:
            self._forget_slot()
            self._end(child)

    def largest_idle(self) -> Idle | None:
        for child in self._idle()[:1]:
            return Idle(child.pid, processes.private_bytes(child.pid) - self.new_private_bytes)
        return None

    def replace(self, pid: int) -> None:
        """Ends a child that is idle on this turn of the loop. Celery starts another."""
        self._end(next(child for child in self._pool.children if child.pid == pid))

    def _idle(self) -> list[Any]:
        """Celery's own choice misses a child whose task is on its way to it."""
        pool = AsynPoolJobs(self._task_pool.processes)
        busy = {Job(job).child or ScheduledJob(job).child for job in pool.jobs.values()}
        ready = pool.pipes_of_ready_children
        idle = [c for c in self._pool.children if c.inqW_fd in ready and c not in busy]
        return sorted(idle, key=lambda child: -processes.heap_bytes(child.pid))

    def _end(self, child: Any) -> None:
        # From here on it is given no task.
        AsynPoolJobs(self._task_pool.processes).pipes_of_ready_children.discard(child.inqW_fd)
        self._leaving[child] = time.monotonic() + _EXIT_SECONDS
        child.terminate_controlled()

    def _forget_slot(self) -> None:
        self._pool.size -= 1
        self._pool.semaphore.shrink()

    def _on_child_up(self, on_process_alive: Callable[..., None], pool: Any, pid: int) -> None:
        now = time.monotonic()
        if now - self._weighed_at >= _WEIGH_AGAIN_SECONDS:
            private, heap = processes.private_bytes(pid), processes.heap_bytes(pid)
            if heap:
                self._weighed_at, self.new_private_bytes, self.new_heap_bytes = now, private, heap
        on_process_alive(pool, pid)
