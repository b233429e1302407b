"""What the probe asks of a pool. Subclasses know their type better."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Callable

from ..tasks.tracker import Held

if TYPE_CHECKING:
    from .children import Children


class Pool:
    """A pool of an unknown type, which can only be watched."""

    kind = "other"
    can_withdraw = False
    can_warn = False
    can_warn_from_any_thread = False
    can_kill = False
    can_resize = False
    children: Children | None = None
    """Of a prefork pool that has started, where they can be told apart."""
    runs_tasks_in_threads = False
    accepts_before_start = False
    """Celery's on_accepted runs just before the task, in its own thread or greenlet."""
    holds_event_loop = False
    shares_main_thread = False
    """A task that does not yield keeps the event loop from turning."""

    def __init__(self, worker: Any, execute: Callable[[Any], Any]) -> None:
        self._worker = worker
        self._execute = execute

    def on_pool_started(self) -> None:
        pass

    def slots(self) -> int:
        autoscaler = getattr(self._worker, "autoscaler", None)
        return int(autoscaler.max_concurrency if autoscaler else self._size())

    def _size(self) -> int:
        return int(self._worker.pool.limit)

    def add_slot(self) -> None:
        """If can_resize. It raises OSError or RuntimeError where the system refuses."""

    def remove_slots(self, count: int) -> None:
        """If can_resize: up to so many, and none that has a task."""

    def submit(self, request: Any) -> None:
        self._execute(request)

    def note_submitted(self, held: Held, result: Any) -> None:
        pass

    def note_started(self, held: Held) -> None:
        pass

    def has_ended(self, held: Held) -> bool:
        """Its thread or greenlet is done with it, whether or not Celery has heard."""
        return False

    def can_run(self) -> bool:
        return True

    def withdraw(self, tasks: list[Held]) -> list[Held]:
        """Takes out of the pool those that have not begun, and returns them."""
        return []

    def on_disconnected(self) -> None:
        pass

    def warn(self, held: Held) -> None:
        """Raises SoftTimeLimitExceeded in a running task, if can_warn."""

    def kill(self, held: Held) -> None:
        """Ends a running task, if can_kill. Otherwise only the end of the process does."""

    def while_loop_is_parked(self, action: Callable[[], None]) -> None:
        """Runs the action if a task holds the event loop, and keeps the loop still meanwhile."""
