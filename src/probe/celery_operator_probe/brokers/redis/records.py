"""Records in Redis itself. The operator returns what a dead worker held.

Its src/brokers/redis/recovery.ts has their formats.
"""

from __future__ import annotations

import threading
import time
from collections import defaultdict
from typing import Any, Callable, Sequence

from kombu.utils.json import dumps
from redis.exceptions import ResponseError

from ...contract import (
    REDIS_OWNERS,
    REDIS_RETURNED_FIELD,
    REDIS_REVOKED,
    REDIS_RUNNING,
    REDIS_WORKERS,
)
from ...support.config import Config
from ...support.native import socket_owner
from ...upstream.brokers import VirtualQoS
from ...upstream.worker import KombuMessage
from ..base import Broker, Fetched, envelope_of
from ..records import Records, Refused, Run
from ..side_connection import SideConnection
from .broker import RedisBroker

_BEAT_SECONDS = 1.5
# kombu's pool has ten connections, and needs some for its own acks.
_MOST_CONNECTIONS = 3
_REGISTRY_SECONDS = 30 * 24 * 3600
# Only while the entry is still this worker's, or the mark would outlive the task's ack.
_MARK_STARTED = """
if redis.call('HGET', KEYS[1], ARGV[1]) == ARGV[2] then
  redis.call('HSET', KEYS[1], ARGV[1], ARGV[3])
end
"""


class RedisRecords(Records):
    acks_anew = True
    _broker: RedisBroker

    def __init__(self, config: Config, side: SideConnection) -> None:
        super().__init__(config, side)
        self._dropped: list[Any] = []
        """Messages of earlier connections that will not run here, until they are requeued."""
        self._has_connected = False
        self._beaten_at = 0.0
        # By thread under gevent and eventlet, whose semaphores cannot be shared by threads.
        self._turns: dict[int, threading.Semaphore] = defaultdict(
            lambda: threading.Semaphore(_MOST_CONNECTIONS)
        )

    def attach(self, broker: Broker, held: list[Any]) -> None:
        assert isinstance(broker, RedisBroker)
        if not broker.channel.ack_emulation:
            raise Refused
        held_tags = {message.delivery_tag for message in held}
        if self._has_connected:
            earlier = [*self._dropped, *self._broker.unacked.messages()]
            self._dropped = [each for each in earlier if each.delivery_tag not in held_tags]
        self._broker = broker
        try:
            broker.fetch.check(broker.client)
            self._register(broker.client)
            if self._has_connected:
                # They would wait for the visibility timeout, or be lost if Redis came back empty.
                broker.unacked.requeue(self._dropped, have_run=True)
                self._dropped = []
                broker.unacked.restore_unknown(held_tags)
        except ResponseError as error:
            if self._has_connected:
                # A state of the server, such as READONLY, which Celery answers in its own way.
                return
            raise Refused from error
        self._has_connected = True
        broker.fetch.enable()

    def deaths_of(self, message: Any) -> int:
        return super().deaths_of(message) + int(envelope_of(message).get(REDIS_RETURNED_FIELD) or 0)

    def write(self, run: Run) -> None:
        message, client = run.message, self._broker.client
        source, instance = message.probe_list, self._config.instance
        with self._turns[socket_owner()]:
            if run.acknowledged:
                record = "\n".join(
                    [instance, message.delivery_tag, source, dumps(envelope_of(message))]
                )
                client.hset(self._key(REDIS_RUNNING), f"{instance}.{run.key}", record)
            else:
                before, after = (f"{instance}\n{started}\n{source}" for started in (0, 1))
                owners = self._key(REDIS_OWNERS)
                client.eval(_MARK_STARTED, 1, owners, message.delivery_tag, before, after)

    def delete(self, run: Run) -> None:
        if run.acknowledged:
            field = f"{self._config.instance}.{run.key}"
            with self._turns[socket_owner()]:
                self._broker.client.hdel(self._key(REDIS_RUNNING), field)

    def acknowledge(self, message: Any) -> None:
        self._broker.unacked.removal(message.delivery_tag).execute()
        KombuMessage(message).state = "ACK"
        VirtualQoS(message.channel.qos).forget(message.delivery_tag)

    def beat(self, held: Callable[[], Sequence[Fetched]]) -> None:
        if time.monotonic() - self._beaten_at >= _BEAT_SECONDS:
            self._beaten_at = time.monotonic()
            self._register(self._broker.renewal_client())

    def read_revocations(self) -> str | bytes | None:
        stored: bytes | None = self._broker.client.get(self._key(REDIS_REVOKED))
        return stored

    def _register(self, client: Any) -> None:
        key = self._key(REDIS_WORKERS.format(pool=self._config.pool_id))
        if client.hset(key, self._config.instance, int(time.time() * 1000)):
            client.expire(key, _REGISTRY_SECONDS)

    def _key(self, name: str) -> str:
        return str(self._broker.channel.global_keyprefix + name)
