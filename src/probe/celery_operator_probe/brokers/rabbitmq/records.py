"""Records in queues of our own, which the operator's src/brokers/rabbitmq/recovery.ts knows too.

An acknowledged task is copied to this worker's log, and a dead worker's log is claimed by another.
One that is not acknowledged comes back by itself, at once and unchanged. So its deaths are counted
ahead, in a queue named after it, from the first time that it starts as a redelivery. A copy has
those deaths in its header, and so begins a count of its own. Its first death shows only in its own
pod, by a mark that it leaves on the volume.
"""

from __future__ import annotations

import hashlib
import threading
import time
from typing import Any

from amqp import Message
from amqp.exceptions import AccessRefused, NotFound

from ...contract import (
    DEATHS_HEADER,
    RABBITMQ_ALIVE,
    RABBITMQ_PREFIX,
    RABBITMQ_REVOKED,
    RABBITMQ_RUNNING,
    RABBITMQ_WORKERS,
)
from ...support.config import Config
from ...support.native import sleep
from ...support.worker_folders import Marks
from ..base import Broker
from ..message_copy import MessageCopy, as_sent
from ..records import Records, Refused, Run
from ..side_connection import SideConnection, publish

_KEY_HEADER = "celery_operator_run"
_QUEUE_HEADER = "celery_operator_queue"
_DAY_MS = 24 * 3600 * 1000
_LOG_ARGUMENTS = {"x-queue-type": "classic", "x-expires": 30 * _DAY_MS}
_COUNT_ARGUMENTS = {"x-queue-type": "classic", "x-expires": _DAY_MS}
_DECLARE_AGAIN_SECONDS = 24 * 3600
# An end is persistent too, or a restart of the broker would leave only the task's start.
_PERSISTENT = {"delivery_mode": 2}
_SPARE_RECORDS = 100
_READ_ATTEMPTS = 20
_MOST_COPIES = 100


def _declare(channel: Any, queue: str, arguments: dict[str, Any]) -> int:
    reply = channel.queue_declare(queue, durable=True, auto_delete=False, arguments=arguments)
    return int(reply.message_count)


def _logs_of(instance: str) -> list[str]:
    """A worker has two logs, so that it can write a new one before it purges the old."""
    return [RABBITMQ_RUNNING.format(instance=instance, side=side) for side in "ab"]


def _count_of(message: Any, task_id: str, deaths: int) -> str:
    """The queue that counts a message's deaths. A retry has the same id, but its own queue."""
    name = f"{task_id} {message.headers.get('retries') or 0} {deaths}"
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:32]
    return f"{RABBITMQ_PREFIX}.attempts.{digest}"


class RabbitMqRecords(Records):
    def __init__(self, config: Config, side: SideConnection) -> None:
        super().__init__(config, side)
        self._logs = _logs_of(config.instance)
        self._registry = RABBITMQ_WORKERS.format(pool=config.pool_id)
        self._lock = threading.RLock()
        self._live: dict[str, MessageCopy] = {}
        self._marks = Marks(config)
        self._records = 0
        self._declared_at: float | None = None
        """None while the log may not be what `_live` says."""

    def attach(self, broker: Broker, held: list[Any]) -> None:
        channel = broker.channel.connection.channel()
        try:
            # The operator's sign of life: this queue lasts as long as the consumer's connection.
            channel.queue_declare(
                RABBITMQ_ALIVE.format(instance=self._config.instance), exclusive=True
            )
            _declare(channel, self._registry, _LOG_ARGUMENTS)
        except AccessRefused as error:
            raise Refused from error
        channel.close()
        self._declared_at = None
        if self._live:
            self._append(None)

    def look_up_deaths(self, message: Any, task_id: str) -> int:
        if not as_sent(message).delivery_info.get("redelivered"):
            return 0
        message.probe_counted = count = self._side.use(
            lambda channel: _declare(channel, self._own_count(message, task_id), _COUNT_ARGUMENTS)
        )
        # The run before the first that was counted is taken to have died too.
        return count + 1 if count else 0

    def has_died_here(self, message: Any, task_id: str) -> bool:
        return self._own_count(message, task_id) in self._marks.left_by_the_dead

    def write(self, run: Run) -> None:
        if not run.acknowledged:
            self._marks.add(self._own_count(run.message, run.task_id))
        if as_sent(run.message).delivery_info.get("redelivered"):
            if not hasattr(run.message, "probe_counted"):
                self.look_up_deaths(run.message, run.task_id)
            mark = Message("", delivery_mode=2)
            count = self._own_count(run.message, run.task_id)
            self._side.use(lambda channel: channel.basic_publish(mark, routing_key=count))
        if run.acknowledged:
            marks = {_KEY_HEADER: run.key, _QUEUE_HEADER: run.source, DEATHS_HEADER: run.deaths + 1}
            with self._lock:
                self._live[run.key] = (
                    MessageCopy.of(run.message, run.source)
                    .with_properties(expiration=None)
                    .with_headers(marks)
                )
                self._append(self._live[run.key])

    def delete(self, run: Run) -> None:
        if run.acknowledged:
            with self._lock:
                self._live.pop(run.key, None)
                self._append(
                    MessageCopy("", b"", "text/plain", "utf-8", {_KEY_HEADER: run.key}, _PERSISTENT)
                )
        else:
            self._marks.remove(self._own_count(run.message, run.task_id))
        if hasattr(run.message, "probe_counted"):
            count = self._own_count(run.message, run.task_id)
            self._side.use(lambda channel: channel.queue_delete(count))

    def forget_deaths(self, message: Any, task_id: str) -> None:
        def forget(channel: Any) -> None:
            for deaths in range(min(self.deaths_of(message), _MOST_COPIES)):
                channel.queue_delete(_count_of(message, task_id, deaths))

        self._side.use(forget)

    def claim(self, instance: str) -> None:
        def claim_on(channel: Any) -> None:
            started: dict[str, Any] = {}
            ended = set()
            for log in _logs_of(instance):
                for _ in range(_declare(channel, log, _LOG_ARGUMENTS)):
                    raw = channel.basic_get(log)
                    if raw is None:
                        break
                    record = channel.message_to_python(raw)
                    if _QUEUE_HEADER in record.headers:
                        started[record.headers[_KEY_HEADER]] = record
                    else:
                        ended.add(record.headers[_KEY_HEADER])
            for key, record in started.items():
                if key not in ended:
                    copy = MessageCopy.of(record, record.headers[_QUEUE_HEADER])
                    publish(channel, copy.with_headers({_KEY_HEADER: None, _QUEUE_HEADER: None}))
            for log in _logs_of(instance):
                channel.queue_delete(log)

        def claim_alone(channel: Any) -> None:
            with channel.connection.channel() as own:
                # Two workers that each read a part of the log would both misread it.
                lock = own.queue_declare(
                    f"{RABBITMQ_PREFIX}.claim.{instance}", exclusive=True
                ).queue
                claim_on(own)
                own.queue_delete(lock)

        self._side.use(claim_alone)

    def read_revocations(self) -> str | bytes | None:
        def read(channel: Any) -> str | bytes | None:
            try:
                with channel.connection.channel() as own:
                    for _ in range(_READ_ATTEMPTS):
                        # Closing the channel puts it back. Another worker may have it just now.
                        stored = own.basic_get(RABBITMQ_REVOKED)
                        if stored is not None:
                            return (
                                stored.body if isinstance(stored.body, str) else bytes(stored.body)
                            )
                        sleep(0.05)
            except NotFound:
                pass
            return None

        return self._side.use(read)

    def _own_count(self, message: Any, task_id: str) -> str:
        return _count_of(message, task_id, self.deaths_of(message))

    def _append(self, record: MessageCopy | None) -> None:
        """Appends the record, or writes the log anew where that is due."""
        with self._lock:
            declared_at, self._declared_at = self._declared_at, None
            is_sound = (
                declared_at is not None and time.monotonic() - declared_at < _DECLARE_AGAIN_SECONDS
            )
            if not is_sound:
                self._side.use(self._declare_logs)
                declared_at = time.monotonic()
            is_long = self._records > 2 * len(self._live) + _SPARE_RECORDS
            if record is not None and is_sound and self._live and not is_long:
                self._side.publish(record._replace(queue=self._logs[0]))
                self._records += 1
            else:
                self._side.use(self._rewrite)
            self._declared_at = declared_at

    def _declare_logs(self, channel: Any) -> None:
        for log in self._logs:
            _declare(channel, log, _LOG_ARGUMENTS)
        _declare(channel, self._registry, _LOG_ARGUMENTS)
        registration = Message(self._config.instance, delivery_mode=2)
        channel.basic_publish(registration, routing_key=self._registry)
        channel.queue_purge(self._logs[1])

    def _rewrite(self, channel: Any) -> None:
        for copy in self._live.values():
            publish(channel, copy._replace(queue=self._logs[1]))
        channel.queue_purge(self._logs[0])
        self._logs.reverse()
        self._records = len(self._live)
