"""Recovery's queues. The operator's src/brokers/rabbitmq/recovery.ts has their formats.

A message cannot be deleted from the middle of a queue. So a worker's copies are a log of starts
and ends, which is written anew in a second queue when it has grown long.
"""

from __future__ import annotations

import contextlib
import time
from functools import cached_property
from typing import Any, Iterator

from amqp.exceptions import AccessRefused
from kombu.utils.encoding import bytes_to_str

from ...contract import (
    RABBITMQ_ALIVE,
    RABBITMQ_CLAIM,
    RABBITMQ_DEATHS,
    RABBITMQ_REGISTRY,
    RABBITMQ_REVOKED,
    RABBITMQ_RUNNING,
)
from ..message_copy import MessageCopy
from ..records import Claim, Claimed, Records
from .links import ReadingLink
from .queue_types import count_in, declare_replicated

_KEY_HEADER = "celery_operator_run"
_QUEUE_HEADER = "celery_operator_queue"
_DAY_SECONDS = 24 * 3600
_LASTING = {"x-expires": 30 * _DAY_SECONDS * 1000}
_DEATHS_ARGUMENTS = {"x-expires": _DAY_SECONDS * 1000, "x-max-length": 8}
_SPARE_RECORDS = 100
_READ_ATTEMPTS = 20


def _logs_of(instance: str) -> list[str]:
    return [RABBITMQ_RUNNING.format(instance=instance, side=side) for side in "ab"]


def _note(queue: str, text: str, headers: dict[str, Any]) -> MessageCopy:
    return MessageCopy(queue, text.encode(), "text/plain", "utf-8", headers, {"delivery_mode": 2})


def _take_all(channel: Any, queue: str, count: int) -> Iterator[Any]:
    """What is not acknowledged goes back as the channel closes."""
    return filter(None, (channel.basic_get(queue) for _ in range(count)))


class RabbitMqRecords(Records):
    are_stored = True
    refusals = (AccessRefused,)
    _side_in_use = 0
    _registers_at = 0.0

    @cached_property
    def _presence(self) -> ReadingLink:
        return ReadingLink(self._app)

    @cached_property
    def _live(self) -> dict[str, MessageCopy]:
        return {}

    @cached_property
    def _lengths(self) -> dict[str, int]:
        """Of the logs that have been declared. A worker with only short tasks has none."""
        return {}

    def beat(self, copies: int) -> bool:
        # The operator deletes this exchange, to see whether it comes back.
        alive = RABBITMQ_ALIVE.format(instance=self._config.instance)
        self._presence.run(lambda channel: channel.exchange_declare(alive, "fanout", durable=True))
        for log, length in self._lengths.items():
            stored = self._declare(log, _LASTING)
            if stored < length:
                self._problems.add("RecordsDropped")
            if stored != length:
                return False
        if self._lengths:
            self._register()
        return True

    def write(self, started: dict[str, MessageCopy], ended: list[str]) -> None:
        logs, live = _logs_of(self._config.instance), self._live
        for key in ended:
            live.pop(key, None)
        for key, copy in started.items():
            marks = {_KEY_HEADER: key, _QUEUE_HEADER: copy.queue}
            live[key] = copy.with_properties(expiration=None, delivery_mode=2).with_headers(marks)
        log = logs[self._side_in_use]
        if not live:
            self._purge(log)
        elif self._lengths.get(log, 0) > 2 * len(live) + _SPARE_RECORDS:
            self._side_in_use = 1 - self._side_in_use
            self._append(logs[self._side_in_use], list(live.values()))
            self._purge(log)
        else:
            ends = [_note(log, "", {_KEY_HEADER: ended})] if ended else []
            self._append(log, [*ends, *(live[key] for key in started)])

    def clear(self) -> None:
        self._live.clear()
        self._registers_at = 0
        for log in self._lengths:
            self._declare(log, _LASTING)
            self._purge(log)

    @contextlib.contextmanager
    def claim(self, instance: str) -> Iterator[Claim | None]:
        with self._reading() as channel:
            try:
                # Two workers that each read a part of the log would both misread it.
                channel.queue_declare(RABBITMQ_CLAIM.format(instance=instance), exclusive=True)
            except AccessRefused:
                yield None
                return
            counts = {log: count_in(channel.connection, log) for log in _logs_of(instance)}
            logs = {log: count for log, count in counts.items() if count is not None}
            yield _read_logs(channel, logs) if logs else None
            for log in logs:
                # While a node is down, the answer takes longer than any deadline of ours.
                channel.queue_delete(log, nowait=True)

    def read_revocations(self) -> str | bytes | None:
        with self._reading() as channel:
            if count_in(channel.connection, RABBITMQ_REVOKED) is None:
                return None
            for _ in range(_READ_ATTEMPTS):
                for stored in _take_all(channel, RABBITMQ_REVOKED, 1):
                    return str(bytes_to_str(stored.body))
                # Another worker has it just now.
                time.sleep(0.05)
        return None

    def read_deaths(self) -> list[str]:
        with self._reading() as channel:
            count = count_in(channel.connection, RABBITMQ_DEATHS) or 0
            return [bytes_to_str(each.body) for each in _take_all(channel, RABBITMQ_DEATHS, count)]

    def share_deaths(self, text: str) -> None:
        with self._reading() as channel:
            declare_replicated(channel, RABBITMQ_DEATHS, _DEATHS_ARGUMENTS)
        self._side.publish([_note(RABBITMQ_DEATHS, text, {})])

    @contextlib.contextmanager
    def _reading(self) -> Iterator[Any]:
        link = ReadingLink(self._app)
        try:
            yield link.channel()
        finally:
            # Closed in order, so that the last acks count.
            with contextlib.suppress(Exception):
                link.connection.close()
            link.close()

    def _declare(self, queue: str, arguments: dict[str, Any]) -> int:
        return self._presence.run(lambda channel: declare_replicated(channel, queue, arguments))

    def _register(self) -> None:
        if time.monotonic() >= self._registers_at:
            registry = RABBITMQ_REGISTRY.format(pool=self._config.pool_id)
            self._declare(registry, _LASTING)
            self._side.publish([_note(registry, self._config.instance, {})])
            self._registers_at = time.monotonic() + _DAY_SECONDS

    def _append(self, log: str, records: list[MessageCopy]) -> None:
        if log not in self._lengths:
            self._lengths[log] = self._declare(log, _LASTING)
        self._register()
        self._side.publish([record._replace(queue=log) for record in records])
        self._lengths[log] += len(records)

    def _purge(self, log: str) -> None:
        self._presence.run(lambda channel: channel.queue_purge(log))
        self._lengths[log] = 0


def _read_logs(channel: Any, counts: dict[str, int]) -> Claim:
    starts = []
    ended: set[str] = set()
    for log, count in counts.items():
        for record in map(channel.message_to_python, _take_all(channel, log, count)):
            keys = record.headers.pop(_KEY_HEADER)
            if _QUEUE_HEADER in record.headers:
                starts.append((keys, record))
            else:
                ended.update([keys] if isinstance(keys, str) else keys)
    claim: Claim = {}
    for key, record in starts:
        if key in ended or key in claim:
            record.ack()
        else:
            queue = record.headers.pop(_QUEUE_HEADER)
            claim[key] = Claimed(MessageCopy.of(record, queue), record.ack)
    return claim
