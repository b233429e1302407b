"""Solo, which runs each task inside the event loop."""

from __future__ import annotations

from typing import Any, Callable

from ..support.native import new_lock
from .base import Pool


class SoloPool(Pool):
    kind = "solo"
    holds_event_loop = shares_main_thread = True

    def __init__(self, worker: Any) -> None:
        super().__init__(worker)
        self._loop_in_use = new_lock()
        self._loop_in_use.acquire()

    def submit(self, execute: Callable[[], None]) -> None:
        self._loop_in_use.release()
        try:
            execute()
        finally:
            self._loop_in_use.acquire()

    def after_task(self, start_next: Callable[[], None]) -> None:
        """The call that submitted the task goes on to the next."""

    def while_task_holds_loop(self, action: Callable[[], None]) -> None:
        if self._loop_in_use.acquire(False):
            try:
                action()
            finally:
                self._loop_in_use.release()
