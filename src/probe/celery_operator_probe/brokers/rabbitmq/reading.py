"""Spares the event loop two costs of reading from RabbitMQ, to make up for the probe's own."""

from __future__ import annotations

import contextlib
import struct
import time
from typing import Any, Callable

from ...upstream.brokers import AmqpSocket
from ...upstream.feature import call_upstream

_MOST_BYTES = 65536
_FRAME_HEADER = struct.Struct(">BHI")
_READ_HEARTBEATS_SECONDS = 0.25


def read_all_frames(read_one: Callable[..., None], connection: Any, hub: Any) -> None:
    """py-amqp makes some twenty system calls for each message, and then one more that fails."""
    data = b""
    if connection.connected:
        transport = connection.transport
        with contextlib.suppress(OSError), transport.having_timeout(0) as socket:
            data = socket.recv(_MOST_BYTES)
    if not data:
        # The connection has ended, or TLS needs more. kombu knows what to do about either.
        read_one(connection, hub)
        return
    # A callback may wait for a reply, and so read on from there itself.
    internals = AmqpSocket(transport)
    internals.unread += data
    call_upstream(_dispatch_frames, connection, transport, internals)


def _dispatch_frames(connection: Any, transport: Any, internals: AmqpSocket) -> None:
    while _has_frame(internals.unread) and connection.connected:
        connection.on_inbound_frame(transport.read_frame())


def _has_frame(data: bytes) -> bool:
    size = _FRAME_HEADER.size
    return len(data) > size and len(data) > size + _FRAME_HEADER.unpack_from(data)[2]


class HeartbeatReader:
    """Celery reads the broker's heartbeats on its connection for events, and waits for more."""

    _next_at = 0.0

    def __call__(self, drain: Callable[..., None], connection: Any, **_: float) -> None:
        if time.monotonic() >= self._next_at:
            self._next_at = time.monotonic() + _READ_HEARTBEATS_SECONDS
            drain(connection, timeout=0.001)
