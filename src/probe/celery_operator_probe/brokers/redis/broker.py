"""Redis, where a worker fetches one message with each BRPOP."""

from __future__ import annotations

import contextlib
import time
from queue import Empty
from typing import Any

import redis
from kombu.utils.json import dumps

from ...support.native import log
from ..base import Broker, Worker
from ..kind import BrokerKind
from ..outlet import DEADLINE_SECONDS
from .keys import OWNERS

# kombu's own requeue goes to the back of the queue, and before 5.4 loses the priority. A message
# that is no longer in the hash has been restored by another worker, and must not be doubled.
_GIVE_BACK = """
for i = 3, #KEYS do
  local tag, payload = ARGV[2 * i - 4], ARGV[2 * i - 3]
  if redis.call('HDEL', KEYS[1], tag) == 1 then
    redis.call('ZREM', KEYS[2], tag)
    redis.pcall('HDEL', ARGV[1], tag)
    redis.call('RPUSH', KEYS[i], payload)
  end
end
"""
_BATCH = 200
_LATE_SECONDS = 5


class RedisBroker(Broker):
    def __init__(self, consumer: Any, kind: BrokerKind, worker: Worker) -> None:
        super().__init__(consumer, kind, worker)
        self._delivering: str | None = None
        self._checks_without_poll = 0
        self._polled_at = time.monotonic()
        self._close, self.channel.close = self.channel.close, self._close_channel
        transport = self._connection.transport
        self._deliver = transport._deliver
        self.start_poll = self.channel._brpop_start
        self.client = redis.Redis(connection_pool=self.channel.pool)
        """It adds no prefix to keys."""
        self._renewal_client: Any = None
        if self.channel.ack_emulation:
            self.hold_seconds = float(self.channel.visibility_timeout)
        transport._deliver = self._on_delivery
        self.channel._brpop_start = self._poll_if_there_is_room

    def source_of(self, message: Any) -> str:
        return self._delivering or super().source_of(message)

    def stop(self) -> None:
        self._stopped = True
        # The reply to a BRPOP under way is read only while this holds.
        self.channel.qos.can_consume = lambda: True

    def is_quiet(self) -> bool:
        if self._stopped and self._delivering is None:
            self._give_up_silent_poll(waits=False)
        return not self.channel._in_poll or self._delivering is not None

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
        channel = self.channel
        if not channel.ack_emulation:
            super().give_back(messages)
            return
        last_first = messages[::-1]
        for start in range(0, len(last_first), _BATCH):
            batch = last_first[start : start + _BATCH]
            self._restore([self._returned(message, source) for message, source in batch])
            for message, _source in batch:
                # Only here: an ack in Redis could remove the entry of the message's next worker.
                message.channel.qos._quick_ack(message.delivery_tag)
                message.channel.qos._flush()

    def renew(self, held: list[tuple[Any, str]]) -> None:
        index = self.channel.global_keyprefix + self.channel.unacked_index_key
        for start in range(0, len(held), 5 * _BATCH):
            tags = [message.delivery_tag for message, _source in held[start : start + 5 * _BATCH]]
            # Only entries that are there: one that was acknowledged meanwhile must stay gone.
            self.renewal_client().zadd(index, dict.fromkeys(tags, time.time()), xx=True)

    def renewal_client(self) -> Any:
        """For the renewal thread alone, since a green socket belongs to the thread that made it."""
        if self._renewal_client is None:
            pool = self.channel._get_pool()
            for name in ("socket_timeout", "socket_connect_timeout"):
                pool.connection_kwargs[name] = DEADLINE_SECONDS
            self._renewal_client = redis.Redis(connection_pool=pool)
        return self._renewal_client

    def _returned(self, message: Any, source: str) -> tuple[str, str, str]:
        """Its list, its tag and its envelope. kombu would add no prefix to the keys of EVAL."""
        channel, payload = self.channel, message._raw
        # Clients in other languages may send none.
        payload["headers"] = {**(payload.get("headers") or {}), "redelivered": True}
        payload["properties"]["delivery_info"]["redelivered"] = True
        priority = channel._get_message_priority(payload, reverse=False)
        key = channel.global_keyprefix + channel._q_for_pri(source, priority)
        return key, message.delivery_tag, dumps(payload)

    def _restore(self, returned: list[tuple[str, str, str]]) -> None:
        channel = self.channel
        unacked, index, owners = (
            channel.global_keyprefix + name
            for name in (channel.unacked_key, channel.unacked_index_key, OWNERS)
        )
        keys = [unacked, index, *(key for key, _tag, _envelope in returned)]
        # Owners is not among the keys, which an ACL would check ahead and refuse.
        arguments = [owners, *(part for each in returned for part in each[1:])]
        try:
            self.client.eval(_GIVE_BACK, len(keys), *keys, *arguments)
        except redis.ResponseError:
            # Scripts are forbidden.
            for key, tag, envelope in returned:
                if self.client.hexists(unacked, tag):
                    steps = self.client.pipeline().hdel(unacked, tag).zrem(index, tag)
                    steps.rpush(key, envelope).execute()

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

    def _on_delivery(self, message: Any, queue: str) -> None:
        self._delivering = queue
        try:
            self._deliver(message, queue)
        finally:
            self._delivering = None

    def _poll_if_there_is_room(self, *args: Any, **kwargs: Any) -> None:
        self._checks_without_poll = 0
        if not self._stopped and (self._room is None or self._room() > 0):
            self._polled_at = time.monotonic()
            self.start_poll(*args, **kwargs)
