"""Prefork, where tasks wait behind a semaphore and a child can be signalled."""

from __future__ import annotations

import contextlib
import os
import signal
from typing import Any

from ..support.versions import keep_running_jobs_on_reconnect
from ..tasks.tracker import Held
from .base import Pool
from .children import Children


class PreforkPool(Pool):
    kind = "prefork"
    can_withdraw = can_warn = can_warn_from_any_thread = can_kill = True

    def on_pool_started(self) -> None:
        keep_running_jobs_on_reconnect(self._worker.pool)
        # Without an event loop all children read one pipe, and a thread of Celery's replaces them.
        if self._worker.use_eventloop:
            self.children = Children(self._worker.pool._pool)
            self.can_resize = True

    def add_slot(self) -> None:
        assert self.children is not None
        self.children.add()

    def remove_slots(self, count: int) -> None:
        assert self.children is not None
        self.children.remove(count)

    def _size(self) -> int:
        pool = self._worker.pool
        return int(pool.num_processes if pool._pool else pool.limit)

    def can_run(self) -> bool:
        # Those of the children that have said that they are up.
        return bool(getattr(self._worker.pool._pool, "_all_inqueues", True))

    def withdraw(self, tasks: list[Held]) -> list[Held]:
        wanted = set(tasks)
        taken: set[Held] = set()
        if self._worker.semaphore is not None:
            waiters = self._worker.semaphore._waiting
            for _ in range(len(waiters)):
                waiter = waiters.popleft()
                held = getattr(waiter[1][0], "probe_held", None) if waiter[1] else None
                if held in wanted:
                    taken.add(held)
                else:
                    waiters.append(waiter)
        # Each child that is replaced lets one task too many past the semaphore.
        unsent: Any = getattr(self._worker.pool._pool, "outbound_buffer", ())
        for job in list(unsent):
            held = getattr(getattr(job._callback, "__self__", None), "probe_held", None)
            if held in wanted and not job._accepted:
                unsent.remove(job)
                job.discard()
                taken.add(held)
                # Only a job's result would have freed its slot.
                if self._worker.semaphore is not None:
                    self._worker.semaphore.release()
        return [held for held in tasks if held in taken]

    def warn(self, held: Held) -> None:
        self._signal(held, signal.SIGUSR1)

    def kill(self, held: Held) -> None:
        self._signal(held, signal.SIGKILL)

    def _signal(self, held: Held, number: int) -> None:
        request = held.request()
        if request is not None and request.worker_pid:
            with contextlib.suppress(ProcessLookupError):
                os.kill(request.worker_pid, number)
