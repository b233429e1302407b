"""What recovery stores in the broker, so that it outlives the pod. This class stores nothing."""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING, Callable, ClassVar, Dict, Iterator, NamedTuple

from ..support.config import Config
from ..support.problems import Problems
from .base import Broker
from .message_copy import MessageCopy
from .side_connection import SideConnection

if TYPE_CHECKING:
    from celery import Celery


class Claimed(NamedTuple):
    copy: MessageCopy
    delete: Callable[[], object]


Claim = Dict[str, Claimed]


class Records:
    """Copies of running tasks, each under a key that is unique in its worker.

    Any call may raise what the broker's client does. One thread calls the first three.
    """

    are_stored = False
    refusals: ClassVar[tuple[type[Exception], ...]] = ()
    """The login lacks the right, as opposed to a fault that passes."""
    broker: Broker
    """That of the latest connection."""

    def __init__(
        self, app: Celery, config: Config, side: SideConnection, problems: Problems
    ) -> None:
        self._app = app
        self._config = config
        self._side = side
        self._problems = problems

    def beat(self, copies: int) -> bool:
        """Gives a sign of life. Returns False if the broker has lost or rolled back a write."""
        return True

    def write(self, started: dict[str, MessageCopy], ended: list[str]) -> None:
        raise NotImplementedError

    def clear(self) -> None:
        """Deletes this worker's copies, which must work also while the broker refuses writes."""

    @contextlib.contextmanager
    def claim(self, instance: str) -> Iterator[Claim | None]:
        """Locks a dead worker's copies. None if there is no trace of any, as after a claim."""
        yield None

    def read_revocations(self) -> str | bytes | None:
        """The JSON in which the operator has stored them."""
        return None

    def read_deaths(self) -> list[str]:
        """What other pods have shared, where a message itself cannot show its deaths."""
        return []

    def share_deaths(self, text: str) -> None:
        pass
