"""Recovery's keys in Redis. The operator's src/brokers/redis/recovery.ts has their formats."""

from __future__ import annotations

import contextlib
import time
from functools import partial
from typing import Iterator

from kombu.utils.encoding import bytes_to_str
from redis.exceptions import LockError, NoPermissionError

from ...contract import REDIS_CLAIM, REDIS_COPIES, REDIS_REVOKED, REDIS_WORKERS
from ..message_copy import MessageCopy
from ..records import Claim, Claimed, Records
from .broker import RedisBroker

_LIFETIME_SECONDS = 30 * 24 * 3600
_CLAIM_SECONDS = 60


class RedisRecords(Records):
    are_stored = True
    refusals = (NoPermissionError,)
    broker: RedisBroker
    _sign = ""

    def beat(self, copies: int) -> bool:
        instance, sign = self._config.instance, str(int(time.time() * 1000))
        registry = self._key(REDIS_WORKERS.format(pool=self._config.pool_id))
        steps = self.broker.thread_client().pipeline(transaction=False)
        steps.hget(registry, instance).hlen(self._copies_of(instance))
        steps.hset(registry, instance, sign).expire(registry, _LIFETIME_SECONDS)
        stored_sign, stored_copies, *_ = steps.execute()
        last_sign, self._sign = self._sign, sign
        return bool(bytes_to_str(stored_sign or "") == last_sign and stored_copies == copies)

    def write(self, started: dict[str, MessageCopy], ended: list[str]) -> None:
        key = self._copies_of(self._config.instance)
        steps = self.broker.thread_client().pipeline(transaction=False)
        if ended:
            steps.hdel(key, *ended)
        for field, copy in started.items():
            steps.hset(key, field, copy.to_json())
        steps.expire(key, _LIFETIME_SECONDS).execute()

    def clear(self) -> None:
        self.broker.thread_client().delete(self._copies_of(self._config.instance))

    @contextlib.contextmanager
    def claim(self, instance: str) -> Iterator[Claim | None]:
        client, key = self.broker.thread_client(), self._copies_of(instance)
        lock = self._key(REDIS_CLAIM.format(instance=instance))
        try:
            is_empty = not client.exists(key)
        except NoPermissionError:
            is_empty = True
        if is_empty:
            yield None
            return
        if not client.set(lock, 1, nx=True, ex=_CLAIM_SECONDS):
            raise LockError

        def delete(field: bytes) -> None:
            client.pipeline(False).hdel(key, field).expire(lock, _CLAIM_SECONDS).execute()

        try:
            yield {
                bytes_to_str(field): Claimed(MessageCopy.from_json(text), partial(delete, field))
                for field, text in client.hscan_iter(key)
            }
        finally:
            client.delete(lock)

    def read_revocations(self) -> str | bytes | None:
        stored: bytes | None = self.broker.thread_client().get(self._key(REDIS_REVOKED))
        return stored

    def _copies_of(self, instance: str) -> str:
        return self._key(REDIS_COPIES.format(instance=instance))

    def _key(self, name: str) -> str:
        return str(self.broker.channel.global_keyprefix + name)
