"""What the probe asks of a pool. Each subclass knows one of Celery's pool types."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Callable, ClassVar

from ..upstream.feature import Feature
from ..upstream.names import View

if TYPE_CHECKING:
    from .children import Children


class Execution:
    """Where and when a task runs in the pool."""

    pid = 0
    """The process, which only in prefork is not the worker's own."""
    thread_id = 0
    """The kernel's id, in a pool of threads."""
    handle: Any = None
    """The pool's own object for the task: a job, a future or a greenlet."""
    began_at = math.inf
    """On the monotonic clock: when the task's own code could begin."""
    is_acknowledged = False
    """Already as it was submitted, so the broker will not deliver it again."""


class Pool:
    """A pool of an unknown type. Tasks wait inside it, so they cannot be handed back."""

    kind = "other"
    needs: ClassVar[tuple[type[View], ...]] = ()
    can_warn = False
    can_warn_from_any_thread = False
    can_kill = False
    can_resize = False
    children: Children | None = None
    """The processes of a prefork pool, where the probe can add and end them."""
    runs_tasks_in_threads = False
    accepts_before_start = False
    """Celery calls on_accepted just before the task, in the task's own thread or greenlet."""
    holds_event_loop = False
    """A task runs inside the call that submits it."""
    shares_main_thread = False
    """A task that does not yield keeps the event loop from turning."""

    def __init__(self, worker: Any) -> None:
        self._worker = worker

    def on_started(self, feature: Feature) -> None:
        """Celery has started the pool."""

    def add_shortcuts(self, feature: Feature) -> None:
        """Spares each task work that Celery does for nothing, to make up for the probe's own."""

    def slots(self) -> int:
        autoscaler = getattr(self._worker, "autoscaler", None)
        return int(autoscaler.max_concurrency if autoscaler else self._size())

    def can_run(self) -> bool:
        return True

    def has_idle_child(self) -> bool:
        """A task that is submitted now goes straight to another process."""
        return False

    def submit(self, execute: Callable[[], None]) -> None:
        execute()

    def after_task(self, start_next: Callable[[], None]) -> None:
        """Called from a task's last callback. Runs `start_next` where that cannot deadlock."""
        start_next()

    def note_submitted(self, execution: Execution, result: Any) -> None:
        """`result` is what the pool's apply_async() returned."""

    def note_started(self, execution: Execution) -> None:
        """Called from on_accepted."""

    def has_ended(self, execution: Execution) -> bool:
        """The task's thread or greenlet is done with it, whether or not Celery has heard."""
        return False

    def recall(self, execution: Execution) -> bool:
        """Takes back a task that was submitted and has not begun. False if it is too late."""
        return False

    def has_dropped(self, execution: Execution) -> bool:
        """After a lost connection: Celery has thrown the submitted task away."""
        return False

    def warn(self, execution: Execution) -> None:
        """Raises SoftTimeLimitExceeded in a running task, if can_warn."""

    def kill(self, execution: Execution) -> None:
        """Ends a running task, if can_kill. Otherwise only the end of the process does."""

    def while_task_holds_loop(self, action: Callable[[], None]) -> None:
        """Runs the action only if a task holds the event loop, and keeps it held meanwhile."""

    def prepare_to_resize(self, feature: Feature) -> None:
        """Sets can_resize and children, if the pool type allows. The pool has not started yet."""

    def add_slot(self) -> None:
        """If can_resize. Raises OSError or RuntimeError if the system refuses."""

    def remove_slots(self, count: int) -> None:
        """If can_resize: removes up to `count` slots, and none that has a task."""

    def _size(self) -> int:
        return int(self._worker.pool.limit)
