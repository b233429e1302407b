"""Where a running task is recorded, so that someone else can settle it if this worker dies."""

from __future__ import annotations

from typing import Any, Callable, NamedTuple, Sequence

from ..contract import DEATHS_HEADER
from ..support.config import Config
from .base import Broker, Fetched
from .message_copy import as_sent
from .side_connection import SideConnection


class Refused(Exception):
    """The broker will not keep our records, as under a narrow ACL."""


class Run(NamedTuple):
    key: str
    """Unique in this worker."""
    task_id: str
    message: Any
    source: str
    acknowledged: bool
    """The message is acknowledged as the task starts, so the broker no longer has it."""
    deaths: int


class Records:
    """Each call may raise what the broker's client does. write() and delete() run in any thread."""

    outlives_pod = True
    is_cheap = False
    """A write costs little even beside the shortest task."""
    acks_anew = False
    """A message can be acknowledged over another connection than it came by."""

    def __init__(self, config: Config, side: SideConnection) -> None:
        self._config = config
        self._side = side

    def attach(self, broker: Broker, held: list[Any]) -> None:
        """Called before a connection fetches. `held`: messages that earlier ones brought."""

    def deaths_of(self, message: Any) -> int:
        return int(as_sent(message).headers.get(DEATHS_HEADER) or 0)

    def look_up_deaths(self, message: Any, task_id: str) -> int:
        """The deaths that the message itself does not show. It may ask the broker."""
        return 0

    def has_died_here(self, message: Any, task_id: str) -> bool:
        """The task was running as this pod's last worker died, though no death is counted."""
        return False

    def forget_deaths(self, message: Any, task_id: str) -> None:
        """Clears the counts of the messages that this is a copy of, which a replay would find."""

    def write(self, run: Run) -> None:
        raise NotImplementedError

    def delete(self, run: Run) -> None:
        """Also called for a run whose deaths were looked up, and that was never written."""
        raise NotImplementedError

    def acknowledge(self, message: Any) -> None:
        """If acks_anew. It does nothing if the broker has since passed the message on."""

    def beat(self, held: Callable[[], Sequence[Fetched]]) -> None:
        """Shows that this worker lives. Runs in the renewal thread, about once a second."""

    def claim(self, instance: str) -> None:
        """Sends what a dead worker was running back to its queues, each with one more death."""

    def read_revocations(self) -> str | bytes | None:
        """The JSON in which the operator has stored them."""
        return None
