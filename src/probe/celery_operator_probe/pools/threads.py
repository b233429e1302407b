"""Threads, where a task cannot be interrupted."""

from __future__ import annotations

import threading
from typing import Any

from ..upstream.feature import Feature
from ..upstream.pools import Executor
from .base import Execution, Pool


class ThreadPool(Pool):
    kind = "threads"
    runs_tasks_in_threads = accepts_before_start = True

    def note_submitted(self, execution: Execution, result: Any) -> None:
        execution.handle = result.f

    def note_started(self, execution: Execution) -> None:
        execution.thread_id = threading.get_native_id()

    def has_ended(self, execution: Execution) -> bool:
        return execution.handle is not None and bool(execution.handle.done())

    def prepare_to_resize(self, feature: Feature) -> None:
        feature.require(Executor)
        # Without an event loop, nothing could wake the worker when there is room to grow.
        self.can_resize = bool(self._worker.use_eventloop)

    def add_slot(self) -> None:
        pool = self._worker.pool
        executor = Executor(pool.executor)
        executor.max_workers = pool.limit + 1
        try:
            # The executor's count of idle threads runs high, and it would then start none.
            while len(executor.threads) < executor.max_workers:
                executor.add_thread()
            pool.limit += 1
        finally:
            executor.max_workers = pool.limit

    def remove_slots(self, count: int) -> None:
        """An executor cannot shrink. Once the old one is freed, its threads end as they idle."""
        pool = self._worker.pool
        pool.limit -= count
        pool.executor = type(pool.executor)(max_workers=pool.limit)
