"""Prefork, where each task runs in a child process that can be signalled."""

from __future__ import annotations

import contextlib
import os
import signal
import weakref
from functools import partial
from typing import Any, Callable, ClassVar

from celery.concurrency import asynpool
from celery.worker import state

from ..upstream.feature import Feature
from ..upstream.names import View
from ..upstream.pools import AsynPoolJobs, AsynPoolModule, HubWriters, Job, PreforkTaskPool
from .base import Execution, Pool
from .children import Children
from .pipes import spare_the_poller


class BlockingPreforkPool(Pool):
    """On a transport with no event loop. All children read one pipe, and threads tend them."""

    kind = "prefork"
    needs: ClassVar[tuple[type[View], ...]] = (PreforkTaskPool,)
    can_warn = can_warn_from_any_thread = can_kill = True

    def on_started(self, feature: Feature) -> None:
        """A submit from the pool's own threads must not wait for a slot that they would free."""
        pool = self._worker.pool
        feature.on_undo(partial(setattr, pool, "putlocks", pool.putlocks))
        pool.putlocks = False

    def warn(self, execution: Execution) -> None:
        _signal(execution, signal.SIGUSR1)

    def kill(self, execution: Execution) -> None:
        _signal(execution, signal.SIGKILL)

    def _size(self) -> int:
        pool = self._worker.pool
        return int(pool.num_processes if PreforkTaskPool(pool).processes else pool.limit)


class PreforkPool(BlockingPreforkPool):
    needs = (PreforkTaskPool, AsynPoolJobs, Job)

    def __init__(self, worker: Any) -> None:
        super().__init__(worker)
        self._acknowledged_jobs: weakref.WeakSet[Any] = weakref.WeakSet()

    @property
    def _processes(self) -> AsynPoolJobs:
        return AsynPoolJobs(PreforkTaskPool(self._worker.pool).processes)

    def on_started(self, feature: Feature) -> None:
        feature.patch(PreforkTaskPool.flush, self._worker.pool, self._flush_unstarted)

    def add_shortcuts(self, feature: Feature) -> None:
        feature.require(AsynPoolModule, HubWriters)
        feature.patch(
            AsynPoolModule.for_each_pipe, asynpool, partial(spare_the_poller, self._worker)
        )

    def can_run(self) -> bool:
        processes = self._processes
        return processes.target is None or bool(processes.pipes_of_ready_children)

    def has_idle_child(self) -> bool:
        if self._worker.max_tasks_per_child or self._worker.max_memory_per_child:
            # A child that has done its share looks idle until it has exited.
            return False
        processes = self._processes
        taken = len(processes.pipes_of_busy_children) + len(processes.unsent)
        return len(processes.pipes_of_ready_children) > taken

    def note_submitted(self, execution: Execution, result: Any) -> None:
        execution.handle = weakref.ref(result)
        if execution.is_acknowledged:
            self._acknowledged_jobs.add(result)

    def recall(self, execution: Execution) -> bool:
        """A task waits in the pool only while a child is being replaced."""
        if execution.handle is None:
            # It waits at Celery's semaphore, where its Request will refuse to be executed.
            return True
        job, unsent = execution.handle(), self._processes.unsent
        if job not in unsent or job.accepted() or execution.is_acknowledged:
            return False
        unsent.remove(job)
        job.discard()
        # Only the job's result would have freed its slot.
        self._worker.semaphore.release()
        return True

    def has_dropped(self, execution: Execution) -> bool:
        return execution.handle is None or execution.handle() not in self._processes.jobs.values()

    def prepare_to_resize(self, feature: Feature) -> None:
        self.children = Children(self._worker.pool, feature)
        self.can_resize = True

    def add_slot(self) -> None:
        assert self.children is not None
        self.children.add()

    def remove_slots(self, count: int) -> None:
        assert self.children is not None
        self.children.remove(count)

    def _flush_unstarted(self, flush: Callable[[], None]) -> None:
        """On a reconnect Celery drops jobs that will not come again. Old pools drop all."""
        processes = self._processes
        if processes.target is None:
            flush()
            return
        # The autoscaler sizes the pool by this set, which older versions have just emptied.
        state.reserved_requests |= set(state.active_requests)
        acknowledged = self._acknowledged_jobs
        staying = {
            k: job for k, job in processes.jobs.items() if job.accepted() or job in acknowledged
        }
        unsent = [job for job in processes.unsent if job in acknowledged]
        try:
            flush()
        finally:
            processes.unsent.extend(unsent)
            for key, job in staying.items():
                if not job.ready():
                    processes.jobs[key] = job
                    if Job(job).child is not None:
                        processes.pipes_of_busy_children.add(Job(job).child.inqW_fd)


def _signal(execution: Execution, number: int) -> None:
    if execution.pid:
        with contextlib.suppress(ProcessLookupError):
            os.kill(execution.pid, number)
