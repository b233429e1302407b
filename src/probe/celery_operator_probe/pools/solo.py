"""Solo, which runs each task inside the event loop, so nothing waits in the pool."""

from __future__ import annotations

from typing import Any, Callable

from ..support.native import new_lock
from .base import Pool


class SoloPool(Pool):
    kind = "solo"
    can_withdraw = holds_event_loop = shares_main_thread = True

    def __init__(self, worker: Any, execute: Callable[[Any], Any]) -> None:
        super().__init__(worker, execute)
        self._loop_in_use = new_lock()
        self._loop_in_use.acquire()

    def submit(self, request: Any) -> None:
        self._loop_in_use.release()
        try:
            self._execute(request)
        finally:
            self._loop_in_use.acquire()

    def while_loop_is_parked(self, action: Callable[[], None]) -> None:
        if self._loop_in_use.acquire(False):
            try:
                action()
            finally:
                self._loop_in_use.release()
