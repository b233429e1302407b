"""Prefork on a transport with no event loop, such as Kafka, Pub/Sub or a database.

There a full pool blocks the consumer, and with it the drain. So tasks wait in a queue of ours.
"""

from __future__ import annotations

from collections import deque
from typing import Any, Callable

from ..support.native import log, new_lock, start_thread
from ..tasks.tracker import Held
from .prefork import PreforkPool


class BlockingPreforkPool(PreforkPool):
    def __init__(self, worker: Any, execute: Callable[[Any], Any]) -> None:
        super().__init__(worker, execute)
        self._queue: deque[Any] = deque()
        self._feeding = False
        # Celery's timer submits too, from a thread of its own.
        self._lock = new_lock()

    def submit(self, request: Any) -> None:
        with self._lock:
            if not self._feeding and self._has_free_slot(wait=False):
                self._execute(request)
                return
            self._queue.append(request)
            if not self._feeding:
                self._feeding = True
                start_thread(self._feed)

    def withdraw(self, tasks: list[Held]) -> list[Held]:
        with self._lock:
            taken = set(tasks) & {request.probe_held for request in self._queue}
            self._queue = deque(each for each in self._queue if each.probe_held not in taken)
        return [held for held in tasks if held in taken]

    def on_disconnected(self) -> None:
        with self._lock:
            self._queue.clear()

    def _feed(self) -> None:
        while self._has_free_slot(wait=True):
            with self._lock:
                if not self._queue:
                    self._feeding = False
                    return
                try:
                    self._execute(self._queue.popleft())
                except Exception as error:
                    log(f"could not start a task: {type(error).__name__}")

    def _has_free_slot(self, wait: bool) -> bool:
        slots = self._worker.pool._pool._putlock
        if not slots.acquire(wait):
            return False
        slots.release()
        return True
