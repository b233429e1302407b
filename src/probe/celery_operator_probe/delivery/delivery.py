"""One message, from its receipt until this worker has nothing more to do for it."""

from __future__ import annotations

import time
import weakref
from typing import Any, Callable

from ..pools.base import Execution
from .states import Outcome, Reason, State


class Delivery:
    state: State = "Received"
    reason: Reason | None = None
    outcome: Outcome | None = None
    exception = ""
    """The class that it failed with."""
    is_taken_over = False
    """It has been in Settling, so Celery must neither run the task nor record an outcome."""
    eta = 0.0
    """Seconds since the epoch."""
    acks_late = False
    deaths = 0
    """Earlier runs of the task that ended with the death of their worker."""
    has_record_in_broker = False
    let_go: Callable[[], None] | None = None
    """Undoes what keeping it has cost, such as an ETA's timer entry and its share of prefetch."""
    noted_at = 0
    """When the state of a schedule's run was last noted, in milliseconds since the epoch."""

    def __init__(
        self,
        message: Any,
        headers: dict[str, Any],
        source: str,
        label: str,
        is_shared: bool,
        owner: object = None,
    ) -> None:
        """`owner` is the task's Request. Work that a Strategy gave to the pool has no message."""
        self.message = message
        self.headers = headers
        self.name = str(headers.get("task"))
        self.task_id = str(headers.get("id"))
        self.source = source
        self.label = label
        self.is_shared = is_shared
        """Another worker could have taken it from its queue."""
        self.execution = Execution()
        self.since = time.monotonic()
        """When it was received, became due, or began to run."""
        # Weak, so that a task which Celery drops without a word cannot block a slot or a drain.
        self._owner = None if owner is None else weakref.ref(owner)

    def without_task(self) -> Delivery:
        """A new delivery of the same message, which will not run."""
        return Delivery(self.message, self.headers, self.source, self.label, self.is_shared)

    @property
    def request(self) -> Any:
        """None if Celery made none, or has let go of it."""
        return None if self._owner is None or self.message is None else self._owner()

    @property
    def is_counted(self) -> bool:
        """False for a message that is only kept, and for which this worker has no task to run."""
        return self._owner is not None

    @property
    def is_forgotten(self) -> bool:
        return self._owner is not None and self._owner() is None
