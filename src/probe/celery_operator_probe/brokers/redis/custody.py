"""Custody in Redis itself. The operator returns what a dead worker held."""

from __future__ import annotations

import threading
import time
from collections import defaultdict
from typing import Any, Callable

from kombu.utils.encoding import bytes_to_str
from kombu.utils.json import dumps
from redis.exceptions import ResponseError

from ...support.config import Config
from ...support.native import socket_owner
from ..base import Broker
from ..custody import Custody, Refused, Run
from ..outlet import Outlet
from . import keys
from .broker import RedisBroker
from .fetch import Fetch

_BEAT_SECONDS = 1.5
# Of the ten connections that kombu has, and needs for its own acks.
_MOST_CONNECTIONS = 3
_REGISTRY_SECONDS = 30 * 24 * 3600
# Only what is still this worker's, or an entry would outlive its acknowledgement.
_MARK_STARTED = """
if redis.call('HGET', KEYS[1], ARGV[1]) == ARGV[2] then
  redis.call('HSET', KEYS[1], ARGV[1], ARGV[3])
end
"""


class RedisCustody(Custody):
    acks_anew = True
    returns_dropped = True
    _broker: RedisBroker

    def __init__(self, config: Config, outlet: Outlet) -> None:
        super().__init__(config, outlet)
        self._dropped: list[Any] = []
        """Messages of earlier connections that will not run here, until they are given back."""
        self._has_connected = False
        self._beaten_at = 0.0
        # Green where the pool is, and a green one belongs to its thread.
        self._turns: dict[int, threading.Semaphore] = defaultdict(
            lambda: threading.Semaphore(_MOST_CONNECTIONS)
        )

    def attach(self, broker: Broker, held: list[Any]) -> None:
        assert isinstance(broker, RedisBroker)
        if not broker.channel.ack_emulation:
            raise Refused
        held_tags = {message.delivery_tag for message, _source in held}
        if self._has_connected:
            earlier = [*self._dropped, *self._broker.unacked.messages()]
            self._dropped = [each for each in earlier if each.delivery_tag not in held_tags]
        self._broker = broker
        fetch = Fetch(broker.channel, broker.start_poll, self._config.instance, broker.unacked)
        try:
            fetch.check(broker.client)
            self._register(broker.client)
            if self._has_connected:
                self._return_dropped(held_tags)
        except ResponseError as error:
            if self._has_connected:
                # A state of the server, such as READONLY, which Celery answers in its own way.
                return
            raise Refused from error
        self._has_connected = True
        fetch.install()
        broker.start_poll = fetch.start

    def deaths_of(self, message: Any) -> int:
        return super().deaths_of(message) + int(message._raw.get(keys.RETURNED_FIELD) or 0)

    def keep(self, run: Run) -> None:
        message, client = run.message, self._broker.client
        source, instance = message.probe_list, self._config.instance
        with self._turns[socket_owner()]:
            if run.acknowledged:
                record = f"{instance}\n{message.delivery_tag}\n{source}\n{dumps(message._raw)}"
                client.hset(self._key(keys.RUNNING), f"{instance}.{run.key}", record)
            else:
                before, after = (f"{instance}\n{started}\n{source}" for started in (0, 1))
                owners = self._key(keys.OWNERS)
                client.eval(_MARK_STARTED, 1, owners, message.delivery_tag, before, after)

    def release(self, run: Run) -> None:
        if run.acknowledged:
            field = f"{self._config.instance}.{run.key}"
            with self._turns[socket_owner()]:
                self._broker.client.hdel(self._key(keys.RUNNING), field)

    def acknowledge(self, message: Any) -> None:
        self._broker.unacked.removal(message.delivery_tag).execute()
        message._state = "ACK"
        message.channel.qos._quick_ack(message.delivery_tag)

    def beat(self, held: Callable[[], list[Any]]) -> None:
        if time.monotonic() - self._beaten_at >= _BEAT_SECONDS:
            self._beaten_at = time.monotonic()
            self._register(self._broker.renewal_client())

    def read_revocations(self) -> str | bytes | None:
        stored: bytes | None = self._broker.client.get(self._key(keys.REVOKED))
        return stored

    def _register(self, client: Any) -> None:
        key = self._key(keys.workers(self._config.pool_id))
        if client.hset(key, self._config.instance, int(time.time() * 1000)):
            client.expire(key, _REGISTRY_SECONDS)

    def _return_dropped(self, held_tags: set[str]) -> None:
        """They would wait for the visibility timeout, or be lost if Redis came back empty."""
        self._broker.unacked.give_back(self._dropped)
        self._dropped = []
        # Those whose fetch was never answered are known only to Redis.
        client, owners = self._broker.client, self._key(keys.OWNERS)
        for field, owner in client.hscan_iter(owners, count=1000):
            tag = bytes_to_str(field)
            if (
                bytes_to_str(owner).startswith(f"{self._config.instance}\n")
                and tag not in held_tags
            ):
                self._broker.channel.qos.restore_by_tag(tag)
                client.hdel(owners, tag)

    def _key(self, name: str) -> str:
        return str(self._broker.channel.global_keyprefix + name)
