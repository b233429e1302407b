"""Threads, where a task waits as a future and cannot be interrupted."""

from __future__ import annotations

import threading
from typing import Any

from ..tasks.tracker import Held
from .base import Pool


class ThreadPool(Pool):
    kind = "threads"
    can_withdraw = runs_tasks_in_threads = accepts_before_start = True

    def on_pool_started(self) -> None:
        # Without an event loop, Celery's timer submits tasks from a thread of its own.
        self.can_resize = bool(self._worker.use_eventloop)

    def add_slot(self) -> None:
        pool = self._worker.pool
        executor = pool.executor
        executor._max_workers = pool.limit + 1
        try:
            # The executor's count of idle threads runs high, and it would then start none.
            while len(executor._threads) < executor._max_workers:
                executor._adjust_thread_count()
            pool.limit += 1
        finally:
            executor._max_workers = pool.limit

    def remove_slots(self, count: int) -> None:
        """An executor cannot lose a thread. Those of the old one end as they become idle."""
        pool = self._worker.pool
        pool.limit -= count
        old, pool.executor = pool.executor, type(pool.executor)(max_workers=pool.limit)
        old.shutdown(wait=False)

    def note_submitted(self, held: Held, result: Any) -> None:
        held.handle = result.f

    def note_started(self, held: Held) -> None:
        held.thread_id = threading.get_native_id()

    def has_ended(self, held: Held) -> bool:
        return held.handle is not None and bool(held.handle.done())

    def withdraw(self, tasks: list[Held]) -> list[Held]:
        return [held for held in tasks if held.handle is not None and held.handle.cancel()]
