"""Redis, where a worker fetches one message with each BRPOP."""

from __future__ import annotations

import contextlib
import time
from queue import Empty
from typing import Any

import redis

from ...support.native import log
from ..base import Broker, Worker
from ..kind import BrokerKind
from ..outlet import DEADLINE_SECONDS
from .unacked import Unacked

_LATE_SECONDS = 5


class RedisBroker(Broker):
    def __init__(self, consumer: Any, kind: BrokerKind, worker: Worker) -> None:
        super().__init__(consumer, kind, worker)
        self._checks_without_poll = 0
        self._polled_at = time.monotonic()
        self._close, self.channel.close = self.channel.close, self._close_channel
        transport = self._connection.transport
        deliver, get = transport._deliver, self.channel.basic_get
        self.start_poll = self.channel._brpop_start
        self.client = redis.Redis(connection_pool=self.channel.pool)
        """It adds no prefix to keys."""
        self.unacked = Unacked(self.channel, self.client, worker.instance)
        self._renewal_client: Any = None
        if self.channel.ack_emulation:
            self.hold_seconds = float(self.channel.visibility_timeout)
        transport._deliver = lambda raw, queue: self.unacked.deliver(queue, deliver, raw, queue)
        self.channel.basic_get = lambda queue, *args, **kwargs: self.unacked.deliver(
            queue, get, queue, *args, **kwargs
        )
        self.channel._brpop_start = self._poll_if_there_is_room

    def source_of(self, message: Any) -> str:
        return self.unacked.delivering or super().source_of(message)

    def stop(self) -> None:
        self._stopped = True
        # The reply to a BRPOP under way is read only while this holds.
        self.channel.qos.can_consume = lambda: True

    def is_quiet(self) -> bool:
        if self._stopped and self.unacked.delivering is None:
            self._give_up_silent_poll(waits=False)
        return not self.channel._in_poll or self.unacked.delivering is not None

    def seconds_stalled(self) -> float:
        poll_seconds = getattr(self.channel, "brpop_timeout", 1)
        expects_polls = (
            poll_seconds and self.channel.active_queues and self.channel.qos.can_consume()
        )
        self._checks_without_poll = self._checks_without_poll + 1 if expects_polls else 0
        return self._checks_without_poll - float(poll_seconds or 0)

    def keep_alive(self) -> None:
        if not self.is_quiet():
            with contextlib.suppress(Empty):
                self.channel._brpop_read()

    def give_back(self, messages: list[tuple[Any, str]]) -> None:
        self.unacked.give_back([message for message, _source in messages])

    def renew(self, held: list[tuple[Any, str]]) -> None:
        self.unacked.renew([message for message, _source in held], self.renewal_client())

    def renewal_client(self) -> Any:
        """For the renewal thread alone, since a green socket belongs to the thread that made it."""
        if self._renewal_client is None:
            pool = self.channel._get_pool()
            for name in ("socket_timeout", "socket_connect_timeout"):
                pool.connection_kwargs[name] = DEADLINE_SECONDS
            self._renewal_client = redis.Redis(connection_pool=pool)
        return self._renewal_client

    def _close_channel(self) -> None:
        self._give_up_silent_poll(waits=True)
        self._close()

    def _give_up_silent_poll(self, waits: bool) -> None:
        """Its reply would be waited for without end: by a drain, and by kombu as it closes."""
        channel = self.channel
        if not channel._in_poll:
            return
        poll_seconds = getattr(channel, "brpop_timeout", 1) or 1
        left = max(self._polled_at + poll_seconds + _LATE_SECONDS - time.monotonic(), 0)
        if left and not waits:
            return
        connection = channel.client.connection
        with contextlib.suppress(redis.RedisError):
            if connection._sock is None or connection.can_read(left):
                return
        log("Redis has not answered a poll, so it is given up")
        channel._in_poll = None
        connection.disconnect()

    def _poll_if_there_is_room(self, *args: Any, **kwargs: Any) -> None:
        self._checks_without_poll = 0
        if not self._stopped and (self._room is None or self._room() > 0):
            self._polled_at = time.monotonic()
            self.start_poll(*args, **kwargs)
