"""Sends each ack as Celery asks for it, and reads Redis's replies later.

kombu waits for each reply in the event loop, which then does nothing else for a round trip.
"""

from __future__ import annotations

import contextlib
import threading
import time
from collections import deque
from typing import Any, Callable

import redis

from ...support.native import log
from ..side_connection import DEADLINE_SECONDS

_MOST_UNCONFIRMED = 100_000
_MOST_AT_ONCE = 1000
_RETRY_SECONDS = 1
# Required before redis-py 5.3, and deprecated since.
_COMMAND_NAME = ("HDEL",) if redis.VERSION[:2] < (5, 3) else ()


class Acks:
    """It outlasts a connection. An ack may be repeated, since no two deliveries share a tag."""

    pool: Any
    commands_for: Callable[[list[str]], list[tuple[str, ...]]]

    def __init__(self) -> None:
        # Green under gevent and eventlet, where Celery acknowledges in each task's greenlet.
        self._lock = threading.RLock()
        self._unsent: deque[str] = deque(maxlen=_MOST_UNCONFIRMED)
        self._replies: deque[tuple[float, list[str]]] = deque()
        """For each reply that is due: when it was asked for, and the tags that it confirms."""
        self._connection: Any = None
        self._release: Callable[[Any], None]
        self._failed_at = 0.0

    def unconfirmed(self) -> list[str]:
        with self._lock:
            return [*self._unsent, *(tag for _, tags in self._replies for tag in tags)]

    def send(self, tag: str) -> None:
        with self._lock:
            self._unsent.append(tag)
            self._try(self._write)

    def confirm(self) -> None:
        """Reads the replies that have come, and sends again what Redis did not confirm."""
        with self._lock:
            if self._replies:
                self._try(self._read)
            if self._unsent and time.monotonic() > self._failed_at + _RETRY_SECONDS:
                self._try(self._write)

    def _write(self) -> None:
        if self._connection is None:
            # The pool replaces a connection that was closed while it was idle.
            self._connection = self.pool.get_connection(*_COMMAND_NAME)
            self._release = self.pool.release
        while self._unsent:
            tags = [self._unsent.popleft() for _ in range(min(len(self._unsent), _MOST_AT_ONCE))]
            commands, now = self.commands_for(tags), time.monotonic()
            self._replies.extend([(now, [])] * (len(commands) - 1) + [(now, tags)])
            packed = self._connection.pack_commands(commands)
            self._connection.send_packed_command(packed, check_health=False)

    def _read(self) -> None:
        while self._replies and self._connection.can_read(0):
            self._connection.read_response()
            self._replies.popleft()
            self._failed_at = 0
        if not self._replies:
            self._release(self._connection)
            self._connection = None
        elif time.monotonic() > self._replies[0][0] + DEADLINE_SECONDS:
            raise redis.TimeoutError

    def _try(self, step: Callable[[], None]) -> None:
        try:
            step()
        except (redis.RedisError, OSError) as error:
            if not self._failed_at:
                log(f"Redis did not confirm an ack ({type(error).__name__}); it is sent again")
            self._failed_at = time.monotonic()
            self._unsent.extend(tag for _, tags in self._replies for tag in tags)
            self._replies.clear()
            connection, self._connection = self._connection, None
            if connection is not None:
                with contextlib.suppress(redis.RedisError, OSError):
                    connection.disconnect()
                self._release(connection)
