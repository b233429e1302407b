"""Where a running task is noted, so that someone else can settle it if this worker dies."""

from __future__ import annotations

from typing import Any, Callable, NamedTuple

from ..support.config import Config
from .base import Broker
from .outlet import Outlet

PREFIX = "celery-operator"
DEATHS_HEADER = "celery_operator_deaths"
"""How many runs of the task have ended with the death of their worker."""


class Refused(Exception):
    """The broker will not keep our records, as under a narrow ACL."""


class Run(NamedTuple):
    key: str
    """Unique in this worker."""
    task_id: str
    message: Any
    source: str
    acknowledged: bool
    """As it starts, after which the broker no longer has it."""
    deaths: int


class Custody:
    """Each call may raise what the broker's client does. keep() and release() run in any thread."""

    outlives_pod = True
    is_cheap = False
    """Its cost does not show even beside the shortest task."""

    acks_anew = False
    """A message can be acknowledged over another connection than it came by."""

    returns_dropped = False
    """attach() gives back, from memory, what the last connection took and will not run."""

    def __init__(self, config: Config, outlet: Outlet) -> None:
        self._config = config
        self._outlet = outlet

    def attach(self, broker: Broker, held: list[Any]) -> None:
        """For each connection, before it takes a message. `held` are those of earlier ones."""

    def deaths_of(self, message: Any) -> int:
        return int(message.headers.get(DEATHS_HEADER) or 0)

    def look_up_deaths(self, message: Any, task_id: str) -> int:
        """Those that the message itself does not show. It may ask the broker."""
        return 0

    def has_died_here(self, message: Any, task_id: str) -> bool:
        """It was running when an earlier worker of this pod died, though no death is counted."""
        return False

    def forget_deaths(self, message: Any, task_id: str) -> None:
        """Those counted for the messages that this is a copy of, which a replay would find."""

    def keep(self, run: Run) -> None:
        raise NotImplementedError

    def release(self, run: Run) -> None:
        """Also for one that was looked up, and never kept."""
        raise NotImplementedError

    def acknowledge(self, message: Any) -> None:
        """If acks_anew. It does nothing if the broker has since passed the message on."""

    def beat(self, held: Callable[[], list[Any]]) -> None:
        """Shows that this worker lives. Runs in the renewal thread, about once a second."""

    def claim(self, instance: str) -> None:
        """Sends what a dead worker was running back to its queues, each with one more death."""

    def read_revocations(self) -> str | bytes | None:
        """What the operator has stored of them."""
        return None
