"""The probe's own connection, so that a broker which blocks publishers does not block acks."""

from __future__ import annotations

import contextlib
import threading
from typing import TYPE_CHECKING, Any, Callable, TypeVar

from kombu import Producer

from ..support.native import socket_owner
from .message_copy import MessageCopy

if TYPE_CHECKING:
    from celery import Celery

DEADLINE_SECONDS = 3
_CONNECT_SECONDS = 1
# Transport options for every broker. A transport ignores those that it does not know.
_OPTIONS = {"confirm_publish": True, "pool_timeout": DEADLINE_SECONDS}

_Result = TypeVar("_Result")


class SideConnection:
    """Connects on first use, and again after any failure. Any thread or greenlet may use it."""

    def __init__(self, app: Celery, adapt: Callable[[Any], None] = lambda _channel: None) -> None:
        """`adapt` gets the channel of each new connection."""
        self._app = app
        self._adapt = adapt
        self._links: dict[int, _Link] = {}

    def use(self, work: Callable[[Any], _Result]) -> _Result:
        """`work` gets a channel, and is tried once more if the connection had gone stale."""
        link = self._links.get(socket_owner()) or self._links.setdefault(
            socket_owner(), _Link(self._adapt)
        )
        with link.lock:
            if link.connection is not None:
                stale = link.connection.connection_errors
                try:
                    return link.run(self._app, work)
                except stale as error:
                    if "timeout" in type(error).__name__.lower():
                        raise
            return link.run(self._app, work)

    def publish(self, copy: MessageCopy) -> None:
        self.use(lambda channel: publish(channel, copy))


class _Link:
    def __init__(self, adapt: Callable[[Any], None]) -> None:
        self._adapt = adapt
        # Under gevent and eventlet this lock is green, so a wait does not stop other tasks.
        self.lock = threading.RLock()
        self.connection: Any = None

    def run(self, app: Celery, work: Callable[[Any], _Result]) -> _Result:
        try:
            if self.connection is None:
                self._connect(app)
            return work(self.connection.default_channel)
        except BaseException:
            connection, self.connection = self.connection, None
            with contextlib.suppress(Exception):
                connection.collect(socket_timeout=0.1)
            raise

    def _connect(self, app: Celery) -> None:
        # Without heartbeats, since no loop would send them.
        self.connection = app.connection_for_read(
            connect_timeout=_CONNECT_SECONDS,
            heartbeat=0,
            transport_options={**_OPTIONS, "socket_timeout": DEADLINE_SECONDS},
        )
        self.connection.ensure_connection(max_retries=1, interval_start=0)
        amqp_socket = getattr(self.connection.connection, "sock", None)
        if amqp_socket is not None:
            amqp_socket.settimeout(DEADLINE_SECONDS)
        self._adapt(self.connection.default_channel)


def publish(channel: Any, copy: MessageCopy) -> None:
    properties = dict(copy.properties)
    # kombu takes it in seconds, and AMQP has it in milliseconds.
    lifetime = properties.pop("expiration", None)
    Producer(channel, auto_declare=False).publish(
        copy.body,
        exchange="",
        routing_key=copy.queue,
        content_type=copy.content_type,
        content_encoding=copy.content_encoding,
        headers=dict(copy.headers),
        expiration=float(lifetime) / 1000 if lifetime else None,
        **properties,
    )
