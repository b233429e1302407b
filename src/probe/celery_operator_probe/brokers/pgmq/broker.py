"""PostgreSQL, where a message is a row that stays hidden for as long as its worker renews it."""

from __future__ import annotations

import contextlib
import time
from functools import partial
from typing import Any, Iterator

from psycopg.errors import Error, UndefinedTable

from ...support.native import log
from ..base import Worker
from ..custody import DEATHS_HEADER
from ..kind import BrokerKind
from ..outlet import DEADLINE_SECONDS
from ..parcel import HANDED_BACK_HEADER
from ..polling import PollingBroker, is_message
from . import rows
from .rows import Row

# For how long a fetch hides a row. The statement that follows it sets the app's timeout.
_UNCLAIMED_SECONDS = 30


class PgmqBroker(PollingBroker):
    def __init__(self, consumer: Any, kind: BrokerKind, worker: Worker) -> None:
        super().__init__(consumer, kind, worker)
        channel = self.channel
        self.hold_seconds = channel.visibility_timeout
        self.rest_seconds = max(channel.poll_interval_ms, 10) / 1000
        self.kept: set[Row] = set()
        """Those that Celery acknowledges as they start, and that stay until they end."""
        self.control_queue = channel._queue_name(
            consumer.app.control.mailbox.get_queue(consumer.hostname).name
        )
        channel.visibility_timeout = min(self.hold_seconds, _UNCLAIMED_SECONDS)
        channel.basic_ack = self._acknowledge
        channel.basic_reject = self._reject
        self._close_channel, channel.close = channel.close, self._close

    def queue_names(self) -> list[str]:
        """In pgmq."""
        return [self.channel._queue_name(queue.name) for queue in self._tasks.queues]

    def fetch(self, queue: str, most: int) -> list[Any]:
        channel, name = self.channel, self.channel._queue_name(queue)
        with self._declaring_anew():
            found = channel._receive_messages(queue, qty=most)
        payloads = []
        for row in found:
            if not is_message(row.message):
                log(f"row {row.msg_id} of queue {queue} is no message of Celery's; archiving it")
                channel.pgmq.archive(name, row.msg_id)
                continue
            payload = channel._pgmq_message_to_python(row, queue)
            payload["properties"]["delivery_info"]["redelivered"] = row.read_ct > 1
            if isinstance(row.headers, dict) and DEATHS_HEADER in row.headers:
                deaths = {DEATHS_HEADER: row.headers[DEATHS_HEADER]}
                payload["headers"] = {**(payload.get("headers") or {}), **deaths}
            place = Row(name, row.msg_id, row.enqueued_at)
            payloads.append({**payload, "probe_row": place, "probe_queue": queue})
        if payloads:
            self.run(channel, rows.CLAIM, name, [each["probe_row"] for each in payloads])
        return payloads

    def serve_control(self) -> None:
        with self._declaring_anew():
            super().serve_control()
        if self.channel.use_notify:
            # The server keeps each notification until every listener has read it.
            ends_at = time.monotonic() + self.rest_seconds
            while time.monotonic() < ends_at and self._transport._get_notify_waiter().wait(0):
                pass

    def give_back(self, messages: list[tuple[Any, str]]) -> None:
        self._give_back([message for message, _source in messages])

    def renew(self, held: list[tuple[Any, str]]) -> None:
        wanted = {*(Row.of(message) for message, _source in held), *self.kept.copy()}
        for queue, some in rows.by_queue(wanted).items():
            self._worker.outlet.use(partial(self.run, statement=rows.RENEW, queue=queue, on=some))

    def take_over(self, earlier: Any, held: list[Any]) -> None:
        self.kept = earlier.kept
        staying = rows.by_queue({*map(Row.of, held), *self.kept.copy()})
        for queue in earlier.queue_names():
            self.run(self.channel, rows.GIVE_BACK_OTHERS, queue, staying.get(queue, []))

    def run(
        self, channel: Any, statement: str, queue: str, on: list[Row], **values: Any
    ) -> list[Any]:
        holder, seconds = self._worker.instance, self.hold_seconds
        try:
            return rows.run(channel, statement, queue, on, holder=holder, seconds=seconds, **values)
        except UndefinedTable:
            return []

    def _acknowledge(self, tag: str, multiple: bool = False) -> None:
        row = Row.of(self.channel.qos.get(tag))
        if row not in self.kept:
            self.run(self._live_channel(), rows.DELETE, row.queue, [row])
        self.channel.qos.ack(tag)

    def _reject(self, tag: str, requeue: bool = False) -> None:
        if requeue:
            self._give_back([self.channel.qos.get(tag)])
        else:
            self._acknowledge(tag)

    def _give_back(self, messages: list[Any]) -> None:
        channel = self._live_channel()
        for message in messages:
            self.kept.discard(Row.of(message))
            if hasattr(message, "probe_deaths_before"):
                row, deaths = Row.of(message), message.probe_deaths_before
                self.run(channel, rows.NOTE_DEATHS, row.queue, [row], deaths=deaths)
        stored = {
            Row(queue, *found)
            for queue, some in rows.by_queue(map(Row.of, messages)).items()
            for found in self.run(channel, rows.GIVE_BACK, queue, some)
        }
        for message in messages:
            if Row.of(message) not in stored:
                self._send_again(message)
            self.channel.qos.ack(message.delivery_tag)

    def _send_again(self, message: Any) -> None:
        """Its row is gone, as after a purge or a failover, so this worker has the only copy."""
        queue, payload = message._raw["probe_queue"], message.serializable()
        payload["headers"][HANDED_BACK_HEADER] = 1
        # It has been waited out once.
        payload["properties"].pop("DelaySeconds", None)
        self.channel._new_queue(queue)
        self.channel._put(queue, payload)

    def _close(self) -> None:
        if self._stopped and not self.channel.closed:
            # The operator would too, but not for a pool that has been deleted.
            pool = self.channel.pgmq.pool
            with contextlib.suppress(Error), pool.connection(DEADLINE_SECONDS) as connection:
                connection.execute("select pgmq.drop_queue(%s::text)", [self.control_queue])
        self._close_channel()

    def _live_channel(self) -> Any:
        if self.channel.closed:
            # An error that Celery expects. Recovery makes the ack good over another connection.
            self.reconnect("the connection has been closed")
        return self.channel

    @contextlib.contextmanager
    def _declaring_anew(self) -> Iterator[None]:
        try:
            yield
        except UndefinedTable:
            log("the table of one of its queues has been dropped; reconnecting")
            self.reconnect("a queue has been dropped")
