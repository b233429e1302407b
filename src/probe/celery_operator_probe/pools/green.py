"""gevent and eventlet, where each task is a greenlet."""

from __future__ import annotations

from collections import deque
from typing import Any, Callable

from celery.exceptions import SoftTimeLimitExceeded

from ..tasks.tracker import Held
from .base import Pool


class GreenPool(Pool):
    """A full green pool would block the event loop, so tasks wait in a queue of the probe's."""

    can_withdraw = can_warn = can_resize = accepts_before_start = shares_main_thread = True

    def __init__(self, worker: Any, execute: Callable[[Any], Any]) -> None:
        super().__init__(worker, execute)
        self._queue: deque[Any] = deque()
        self._feeding = False

    def _size(self) -> int:
        pool = self._worker.pool
        return int(pool._pool.size if pool._pool is not None else pool.limit)

    def add_slot(self) -> None:
        """Celery's own grow() wakes nobody who waits for a slot, before 5.7."""
        self._resize(1)
        self._semaphore().release()

    def remove_slots(self, count: int) -> None:
        count = min(count, self._semaphore().counter)
        self._semaphore().counter -= count
        self._resize(-count)

    def _resize(self, change: int) -> None:
        self._worker.pool._pool.size += change
        self._worker.pool.limit += change

    def submit(self, request: Any) -> None:
        if not self._feeding and self._has_free_slot():
            self._execute(request)
            return
        self._queue.append(request)
        if not self._feeding:
            self._feeding = True
            self._worker.pool.spawn_n(self._feed)

    def _feed(self) -> None:
        try:
            while self._queue:
                self._wait_for_free_slot()
                if self._queue:
                    self._execute(self._queue.popleft())
        finally:
            self._feeding = False

    def note_started(self, held: Held) -> None:
        import greenlet

        held.handle = greenlet.getcurrent()

    def has_ended(self, held: Held) -> bool:
        return held.handle is not None and bool(held.handle.dead)

    def withdraw(self, tasks: list[Held]) -> list[Held]:
        taken = set(tasks) & {request.probe_held for request in self._queue}
        self._queue = deque(request for request in self._queue if request.probe_held not in taken)
        return [held for held in tasks if held in taken]

    def on_disconnected(self) -> None:
        self._queue.clear()

    def _semaphore(self) -> Any:
        raise NotImplementedError

    def _has_free_slot(self) -> bool:
        raise NotImplementedError

    def _wait_for_free_slot(self) -> None:
        raise NotImplementedError


class GeventPool(GreenPool):
    kind = "gevent"

    def _semaphore(self) -> Any:
        return self._worker.pool._pool._semaphore

    def _has_free_slot(self) -> bool:
        return not self._worker.pool._pool.full()

    def _wait_for_free_slot(self) -> None:
        self._worker.pool._pool.wait_available()

    def warn(self, held: Held) -> None:
        held.handle.kill(SoftTimeLimitExceeded(), block=False)


class EventletPool(GreenPool):
    kind = "eventlet"

    def _semaphore(self) -> Any:
        return self._worker.pool._pool.sem

    def _has_free_slot(self) -> bool:
        return bool(self._worker.pool._pool.free() > 0)

    def _wait_for_free_slot(self) -> None:
        with self._worker.pool._pool.sem:
            pass

    def warn(self, held: Held) -> None:
        held.handle.kill(SoftTimeLimitExceeded())
