"""What an app's settings mean on a broker, with no connection. Subclasses know theirs better."""

from __future__ import annotations

import math
from typing import Any

from kombu import Queue

from .kind import BrokerKind


class Setup:
    def __init__(self, kind: BrokerKind) -> None:
        self.kind = kind

    def use_tls(self, conf: Any, scheme: str, options: dict[str, Any], checks_name: bool) -> None:
        """For the kind's tls_schemes. `options` are named as in Python's ssl.wrap_socket()."""
        raise NotImplementedError

    def address(self, connection: Any) -> tuple[str, str]:
        """Its "host:port", with no port where the URL has none, and its database."""
        host = (connection.hostname or "localhost").strip("[]").lower()
        return f"{host}:{connection.port or ''}", self.database(connection.virtual_host or "/")

    def layout(self, options: dict[str, Any]) -> dict[str, Any]:
        """The transport options, in the shape in which the kind's layout_options name them."""
        return options

    def database(self, virtual_host: str) -> str:
        """Spelled as the operator spells it."""
        return virtual_host

    def ack_seconds(self, app: Any, options: dict[str, Any]) -> float:
        """For how long a worker with the probe may hold a message that it has not acknowledged."""
        return self.kind.renewed_seconds or math.inf

    def longest_eta_hold(self, options: dict[str, Any]) -> float:
        """After that long an ETA task is published anew, where an old message is in danger."""
        return math.inf

    def find_problems(self, worker: Any) -> list[str]:
        """The codes of those that only this broker has."""
        return []

    def definitions_differ(self, own: Any, declared: Any) -> bool:
        """Whether the broker would refuse the app's own queue beside the declared one."""
        return False

    def declared_queue_class(self) -> Any:
        """For a queue that a CeleryQueue defines."""
        return Queue

    def prepare(self, app: Any, transport: Any) -> None:
        """Comes before the worker connects."""

    def adapt_outlet(self, channel: Any) -> None:
        """Makes it publish with a confirmation, and count and read a quarantine."""
