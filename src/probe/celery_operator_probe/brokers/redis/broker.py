"""Redis, where a worker fetches one message with each BRPOP."""

from __future__ import annotations

import contextlib
from queue import Empty
from typing import Any

from kombu.utils.json import dumps

from ..base import Broker
from ..kind import BrokerKind

# kombu's own requeue goes to the back of the queue, and before 5.4 loses the priority. A message
# that is no longer in the hash has been restored by another worker, and must not be doubled.
_GIVE_BACK = """
for i = 3, #KEYS do
  local tag, payload = ARGV[2 * i - 5], ARGV[2 * i - 4]
  if redis.call('HDEL', KEYS[1], tag) == 1 then
    redis.call('ZREM', KEYS[2], tag)
    redis.call('RPUSH', KEYS[i], payload)
  end
end
"""
_BATCH = 200


class RedisBroker(Broker):
    def __init__(self, consumer: Any, kind: BrokerKind) -> None:
        super().__init__(consumer, kind)
        self._delivering: str | None = None
        self._checks_without_poll = 0
        transport = self._connection.transport
        self._deliver = transport._deliver
        self._start_poll = self._channel._brpop_start
        transport._deliver = self._on_delivery
        self._channel._brpop_start = self._poll_if_there_is_room

    def source_of(self, message: Any) -> str:
        return self._delivering or super().source_of(message)

    def stop(self) -> None:
        self._stopped = True
        # The reply to a BRPOP under way is read only while this holds.
        self._channel.qos.can_consume = lambda: True

    def is_quiet(self) -> bool:
        return not self._channel._in_poll or self._delivering is not None

    def seconds_stalled(self) -> float:
        poll_seconds = getattr(self._channel, "brpop_timeout", 1)
        expects_polls = (
            poll_seconds and self._channel.active_queues and self._channel.qos.can_consume()
        )
        self._checks_without_poll = self._checks_without_poll + 1 if expects_polls else 0
        return self._checks_without_poll - float(poll_seconds or 0)

    def keep_alive(self) -> None:
        if not self.is_quiet():
            with contextlib.suppress(Empty):
                self._channel._brpop_read()

    def give_back(self, messages: list[tuple[Any, str]]) -> None:
        channel = self._channel
        if not channel.ack_emulation:
            super().give_back(messages)
            return
        last_first = messages[::-1]
        for start in range(0, len(last_first), _BATCH):
            batch = last_first[start : start + _BATCH]
            keys = [channel.unacked_key, channel.unacked_index_key]
            arguments = []
            for message, source in batch:
                payload = message._raw
                payload["headers"]["redelivered"] = True
                payload["properties"]["delivery_info"]["redelivered"] = True
                priority = channel._get_message_priority(payload, reverse=False)
                keys.append(channel._q_for_pri(source, priority))
                arguments += [message.delivery_tag, dumps(payload)]
            with channel.conn_or_acquire() as client:
                # kombu adds the prefix to the keys of many commands, but not to those of EVAL.
                prefixed = [channel.global_keyprefix + key for key in keys]
                client.eval(_GIVE_BACK, len(keys), *prefixed, *arguments)
            for message, _source in batch:
                # Only here: an ack in Redis could remove the entry of the message's next worker.
                message.channel.qos._quick_ack(message.delivery_tag)
                message.channel.qos._flush()

    def _on_delivery(self, message: Any, queue: str) -> None:
        self._delivering = queue
        try:
            self._deliver(message, queue)
        finally:
            self._delivering = None

    def _poll_if_there_is_room(self, *args: Any, **kwargs: Any) -> None:
        self._checks_without_poll = 0
        if not self._stopped and (self._room is None or self._room() > 0):
            self._start_poll(*args, **kwargs)
