"""A connection of the probe's own. A broker that blocks publishers must not block acks too."""

from __future__ import annotations

import contextlib
import threading
from typing import Any, Callable, TypeVar

from kombu import Producer

from ..support.native import socket_owner
from .parcel import Parcel

DEADLINE_SECONDS = 3
_CONNECT_SECONDS = 1
# Those of all brokers, as a transport ignores what it does not know.
_OPTIONS = {"confirm_publish": True, "pool_timeout": DEADLINE_SECONDS}

_Result = TypeVar("_Result")


class Outlet:
    """Connects on first use, and again after any failure. Any thread or greenlet may use it."""

    def __init__(self, app: Any, adapt: Callable[[Any], None] = lambda _channel: None) -> None:
        """`adapt` gets the channel of each new connection."""
        self._app = app
        self._adapt = adapt
        self._lines: dict[int, _Line] = {}

    def use(self, work: Callable[[Any], _Result]) -> _Result:
        """`work` gets a channel, and is tried once more if the connection had gone stale."""
        line = self._lines.get(socket_owner()) or self._lines.setdefault(
            socket_owner(), _Line(self._adapt)
        )
        with line.lock:
            if line.connection is not None:
                stale = line.connection.connection_errors
                try:
                    return line.run(self._app, work)
                except stale as error:
                    if "timeout" in type(error).__name__.lower():
                        raise
            return line.run(self._app, work)

    def publish(self, parcel: Parcel) -> None:
        self.use(lambda channel: publish(channel, parcel))


class _Line:
    def __init__(self, adapt: Callable[[Any], None]) -> None:
        self._adapt = adapt
        # Green where the pool is, so that one greenlet's call does not stop the others.
        self.lock = threading.RLock()
        self.connection: Any = None

    def run(self, app: Any, work: Callable[[Any], _Result]) -> _Result:
        try:
            if self.connection is None:
                self._connect(app)
            return work(self.connection.default_channel)
        except BaseException:
            connection, self.connection = self.connection, None
            with contextlib.suppress(Exception):
                connection.collect(socket_timeout=0.1)
            raise

    def _connect(self, app: Any) -> None:
        # Nothing would send heartbeats on it.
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


def publish(channel: Any, parcel: Parcel) -> None:
    properties = dict(parcel.properties)
    # kombu takes it in seconds, and AMQP has it in milliseconds.
    lifetime = properties.pop("expiration", None)
    Producer(channel, auto_declare=False).publish(
        parcel.body,
        exchange="",
        routing_key=parcel.queue,
        content_type=parcel.content_type,
        content_encoding=parcel.content_encoding,
        headers=dict(parcel.headers),
        expiration=float(lifetime) / 1000 if lifetime else None,
        **properties,
    )
