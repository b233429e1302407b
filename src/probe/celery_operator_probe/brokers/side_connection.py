"""The probe's own connection, so that a broker which blocks publishers does not block acks."""

from __future__ import annotations

import contextlib
import threading
from typing import TYPE_CHECKING, Any, Callable, ClassVar, Sequence, TypeVar

from kombu import Producer

from ..support.native import socket_owner
from .message_copy import MessageCopy

if TYPE_CHECKING:
    from celery import Celery

DEADLINE_SECONDS = 3
_CONNECT_SECONDS = 1

_Result = TypeVar("_Result")


class NotSent(OSError):
    """The broker has taken none of what was published, and never will."""


def is_timeout(error: Exception) -> bool:
    """Each client has a class of its own for it. What was published may yet arrive."""
    return "timeout" in type(error).__name__.lower()


class Link:
    """Connects on first use, and again after any failure."""

    batch = 1
    """So many publishes arrive either all or not at all."""
    options: ClassVar[dict[str, Any]] = {}

    def __init__(self, app: Celery, adapt: Callable[[Any], None] = lambda _channel: None) -> None:
        """`adapt` gets the channel of each new connection."""
        self._app = app
        self._adapt = adapt
        # Under gevent and eventlet this lock is green, so a wait does not stop other tasks.
        self.lock = threading.RLock()
        self.connection: Any = None
        self._channel: Any = None

    def run(self, work: Callable[[Any], _Result]) -> _Result:
        try:
            return work(self.channel())
        except BaseException:
            self.close()
            raise

    def channel(self) -> Any:
        if self.connection is None:
            # A transport ignores the options that it does not know.
            deadlines = dict.fromkeys(("socket_timeout", "pool_timeout"), DEADLINE_SECONDS)
            self.connection = self._app.connection_for_read(
                connect_timeout=_CONNECT_SECONDS,
                # No loop would send them.
                heartbeat=0,
                transport_options={**deadlines, **self.options},
            )
            self.connection.ensure_connection(max_retries=1, interval_start=0)
            # Kept, since kombu checks the connection at each look, on some brokers by a request.
            self._channel = self.connection.default_channel
            self._prepare()
        return self._channel

    def close(self) -> None:
        connection, self.connection = self.connection, None
        with contextlib.suppress(Exception):
            connection.collect(socket_timeout=0.1)

    def _prepare(self) -> None:
        self._adapt(self._channel)


class SideConnection:
    """Any thread or greenlet may use it."""

    def __init__(self, new_link: Callable[[], Link]) -> None:
        self._new_link = new_link
        self._links: dict[int, Link] = {}

    @property
    def batch(self) -> int:
        return self._link().batch

    def use(self, work: Callable[[Any], _Result]) -> _Result:
        """`work` gets a channel, and is tried once more if the connection had gone stale."""
        link = self._link()
        with link.lock:
            if link.connection is not None:
                stale = link.connection.connection_errors
                try:
                    return link.run(work)
                except stale as error:
                    if is_timeout(error) or isinstance(error, NotSent):
                        raise
            return link.run(work)

    def publish(self, copies: Sequence[MessageCopy]) -> None:
        self.use(lambda channel: publish(channel, copies))

    def _link(self) -> Link:
        owner = socket_owner()
        return self._links.get(owner) or self._links.setdefault(owner, self._new_link())


def publish(channel: Any, copies: Sequence[MessageCopy]) -> None:
    producer = Producer(channel, auto_declare=False)
    for copy in copies:
        properties = dict(copy.properties)
        # kombu takes it in seconds, and AMQP has it in milliseconds.
        lifetime = properties.pop("expiration", None)
        producer.publish(
            copy.body,
            exchange="",
            routing_key=copy.queue,
            content_type=copy.content_type,
            content_encoding=copy.content_encoding,
            headers=dict(copy.headers),
            expiration=float(lifetime) / 1000 if lifetime else None,
            **properties,
        )
