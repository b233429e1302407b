"""gevent and eventlet, where each task is a greenlet."""

from __future__ import annotations

import threading
from typing import Any, Callable

from celery.app import backends
from celery.exceptions import SoftTimeLimitExceeded

from ..upstream.feature import Feature
from ..upstream.pools import GeventGreenlets, GreenBackends, GreenTaskPool
from .base import Execution, Pool


def _call_when_set(event: threading.Event, call: Callable[[], None]) -> None:
    """One greenlet for good, since a new one costs as much as the rest of a task's path."""
    while event.wait():
        event.clear()
        call()


class GreenPool(Pool):
    needs = (GreenTaskPool,)
    can_warn = accepts_before_start = shares_main_thread = True
    _task_ended: threading.Event | None = None

    @property
    def _greenlets(self) -> Any:
        return GreenTaskPool(self._worker.pool).greenlets

    def add_shortcuts(self, feature: Feature) -> None:
        """Each greenlet makes a result backend, and before 5.7 reads every package's metadata."""
        found: dict[str, tuple[Any, ...]] = {}

        def find_once(find: Callable[[str], Any], group: str) -> tuple[Any, ...]:
            if group not in found:
                found[group] = tuple(find(group))
            return found[group]

        feature.require(GreenBackends)
        feature.patch(GreenBackends.find_extensions, backends, find_once)

    def after_task(self, start_next: Callable[[], None]) -> None:
        # The calling greenlet still has its slot, and would wait for it for ever.
        if self._task_ended is None:
            self._task_ended = threading.Event()
            self._worker.pool.spawn_n(_call_when_set, self._task_ended, start_next)
        self._task_ended.set()

    def note_started(self, execution: Execution) -> None:
        import greenlet

        execution.handle = greenlet.getcurrent()

    def has_ended(self, execution: Execution) -> bool:
        return execution.handle is not None and bool(execution.handle.dead)

    def prepare_to_resize(self, feature: Feature) -> None:
        self.can_resize = True

    def add_slot(self) -> None:
        """Before 5.7, Celery's own grow() does not wake a submit that waits for a slot."""
        self._resize(1)
        self._semaphore().release()

    def remove_slots(self, count: int) -> None:
        count = min(count, self._semaphore().counter)
        self._semaphore().counter -= count
        self._resize(-count)

    def _size(self) -> int:
        return int(self._worker.pool.limit if self._greenlets is None else self._greenlets.size)

    def _resize(self, change: int) -> None:
        self._greenlets.size += change
        self._worker.pool.limit += change

    def _semaphore(self) -> Any:
        raise NotImplementedError


class GeventPool(GreenPool):
    kind = "gevent"

    def prepare_to_resize(self, feature: Feature) -> None:
        feature.require(GeventGreenlets)
        super().prepare_to_resize(feature)

    def warn(self, execution: Execution) -> None:
        execution.handle.kill(SoftTimeLimitExceeded(), block=False)

    def _semaphore(self) -> Any:
        return GeventGreenlets(self._greenlets).semaphore


class EventletPool(GreenPool):
    kind = "eventlet"

    def warn(self, execution: Execution) -> None:
        execution.handle.kill(SoftTimeLimitExceeded())

    def _semaphore(self) -> Any:
        return self._greenlets.sem
