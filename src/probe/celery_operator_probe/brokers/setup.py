"""What an app's settings mean on a broker, with no connection. Each subclass knows one broker."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, ClassVar, Mapping

from kombu import Connection, Queue
from kombu.transport import virtual

from ..contract import ProblemCode
from ..upstream.feature import Feature

if TYPE_CHECKING:
    from celery import Celery

_REQUEUEING_DRIVERS = ("filesystem", "mongodb", "sql")


class Setup:
    """The defaults are what may be assumed of a transport that the probe does not know."""

    name = "other"
    broker_class = ""
    records_class = ".records:Records"
    link_class = ".side_connection:Link"
    """These are named, so that they are imported only by a worker that uses them."""
    follows_definitions = False
    """A CeleryQueue's definition replaces the app's."""
    has_queue_arguments = False
    late_ack_problem: ProblemCode = "BeyondVisibilityTimeout"
    layout_options: ClassVar[Mapping[str, Any]] = {}
    """The transport options that say where messages are kept, with kombu's defaults."""

    def broker_class_for(self, transport: Any) -> str:
        if self.broker_class:
            return self.broker_class
        if transport.driver_type in _REQUEUEING_DRIVERS:
            return ".base:RequeueingBroker"
        return (
            ".base:VirtualBroker"
            if isinstance(transport, virtual.Transport)
            else ".base:AdaptedBroker"
        )

    def client_errors(self) -> tuple[type[Exception], ...]:
        """What the broker's client raises for a fault of the broker, beyond kombu's own lists."""
        return ()

    def use_tls(self, conf: Any, scheme: str, options: dict[str, Any], checks_name: bool) -> None:
        """`options` are named as in Python's ssl.wrap_socket()."""
        raise NotImplementedError

    def address(self, connection: Connection) -> tuple[str, str]:
        """The server as "host:port", with no port where the URL has none, and the database."""
        host = (connection.hostname or "localhost").strip("[]").lower()
        return f"{host}:{connection.port or ''}", self.database(connection.virtual_host or "/")

    def layout(self, options: dict[str, Any]) -> dict[str, Any]:
        """The transport options, in the shape in which layout_options names them."""
        return options

    def database(self, virtual_host: str) -> str:
        """Spelled as the operator spells it."""
        return virtual_host

    def ack_seconds(self, app: Celery, options: dict[str, Any]) -> float:
        """For how long a worker with the probe may hold a message that it has not acknowledged."""
        return math.inf

    def longest_eta_hold(self, options: dict[str, Any]) -> float:
        """After this long an ETA task is published anew, where an old message does harm."""
        return math.inf

    def find_problems(self, worker: Any) -> list[ProblemCode]:
        """Those that only this broker has."""
        return []

    def definitions_differ(self, own: Queue, declared: Queue) -> bool:
        """Whether the broker would refuse the app's own queue beside the declared one."""
        return False

    def declared_queue_class(self) -> type[Queue]:
        return Queue

    def prepare(self, app: Celery, feature: Feature) -> None:
        """Puts in the patches that must be there before the worker connects."""

    def declare_quarantine(self, channel: Any, name: str) -> int:
        """Returns how many messages it has."""
        declared: Any = Queue(name, channel=channel).queue_declare()
        return int(declared.message_count)

    def adapt_side_channel(self, channel: Any, feature: Feature) -> None:
        """Makes a SideConnection wait for confirmations, and count and read a quarantine."""
