"""Adds and ends the processes of a prefork pool. Runs in the event loop, which also feeds them."""

from __future__ import annotations

import contextlib
import math
import os
import resource
import signal
import time
from typing import Any, NamedTuple

from celery.concurrency.asynpool import WORKER_UP

from ..support import processes

_WEIGH_AGAIN_SECONDS = 60
_EXIT_SECONDS = 10
# Celery's loop stands still for 20 ms over each that has ended.
_MOST_LEAVING = 8
_FILES_PER_CHILD = 7
_SPARE_FILES = 128


class Idle(NamedTuple):
    pid: int
    grown_by: int
    """The bytes that it takes beyond those of a new child."""


class Children:
    def __init__(self, pool: Any) -> None:
        """`pool`: Celery's AsynPool, before any child has said that it is up."""
        self.new_private_bytes = 0
        self.new_heap_bytes = 0
        """Those two are of a child that has run no task."""
        self._pool = pool
        self._weighed_at = -math.inf
        self._leaving: dict[Any, float] = {}
        handlers = pool._result_handler.state_handlers
        on_up = handlers[WORKER_UP]

        def weigh_and_admit(pid: int) -> Any:
            self._weigh(pid)
            return on_up(pid)

        handlers[WORKER_UP] = weigh_and_admit

    def pids(self) -> list[int]:
        return [child.pid for child in self._pool._pool]

    def most(self) -> int:
        """Each takes files of the worker's, and a worker that runs out of those ends."""
        files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        return (files - _SPARE_FILES) // _FILES_PER_CHILD

    def count_leaving(self) -> int:
        return len(self._leaving)

    def see_off(self, now: float) -> None:
        for child, deadline in list(self._leaving.items()):
            if child.exitcode is not None:
                del self._leaving[child]
                # Celery can look an instant too early, and then not again for five seconds.
                self._pool.maintain_pool()
            elif now >= deadline:
                del self._leaving[child]
                with contextlib.suppress(ProcessLookupError):
                    os.kill(child.pid, signal.SIGKILL)

    def add(self) -> None:
        pool = self._pool
        try:
            pool.grow(1)
            pool._repopulate_pool([])
        except OSError:
            # Celery would try again by itself, and end over the error.
            for child in [child for child in pool._pool if child._popen is None]:
                pool._pool.remove(child)
                pool._process_cleanup_queues(child)
            self._forget_slot()
            raise

    def remove(self, count: int) -> None:
        """Up to so many idle ones, the largest first."""
        for child in self._idle()[: max(min(count, _MOST_LEAVING - self.count_leaving()), 0)]:
            self._forget_slot()
            self._end(child)

    def largest_idle(self) -> Idle | None:
        for child in self._idle()[:1]:
            return Idle(child.pid, processes.private_bytes(child.pid) - self.new_private_bytes)
        return None

    def replace(self, pid: int) -> None:
        """One that was idle on this turn of the loop."""
        self._end(next(child for child in self._pool._pool if child.pid == pid))

    def _idle(self) -> list[Any]:
        """Celery's own choice misses a child whose task is on its way to it."""
        pool = self._pool
        busy = {job._write_to or job._scheduled_for for job in pool._cache.values()}
        idle = [c for c in pool._pool if c.inqW_fd in pool._all_inqueues and c not in busy]
        return sorted(idle, key=lambda child: -processes.heap_bytes(child.pid))

    def _end(self, child: Any) -> None:
        # From here on it is given no task.
        self._pool._all_inqueues.discard(child.inqW_fd)
        self._leaving[child] = time.monotonic() + _EXIT_SECONDS
        child.terminate_controlled()

    def _forget_slot(self) -> None:
        self._pool._processes -= 1
        self._pool._putlock.shrink()

    def _weigh(self, pid: int) -> None:
        now = time.monotonic()
        if now - self._weighed_at >= _WEIGH_AGAIN_SECONDS:
            private, heap = processes.private_bytes(pid), processes.heap_bytes(pid)
            if heap:
                self._weighed_at, self.new_private_bytes, self.new_heap_bytes = now, private, heap
