"""PostgreSQL, where a message is a row that stays hidden for as long as its worker renews it."""

from __future__ import annotations

import contextlib
import time
from functools import partial
from typing import Any, Callable, Iterator, Sequence

from psycopg.errors import Error, UndefinedTable

from ...contract import DEATHS_HEADER
from ...support.native import log
from ...upstream.brokers import PgmqChannel, PgmqTransport, VirtualChannel
from ...upstream.worker import KombuMessage
from ..base import Broker, Fetched, Host, envelope_of
from ..message_copy import HANDED_BACK, our_headers
from ..polling import PollingBroker, is_message
from ..side_connection import DEADLINE_SECONDS
from . import rows
from .rows import Row

# For how long a fetch hides a row. The statement that follows it sets the app's timeout.
_UNCLAIMED_SECONDS = 30


class PgmqBroker(PollingBroker):
    needs = (*PollingBroker.needs, PgmqChannel, PgmqTransport)
    is_thread_safe = acks_anew = acks_by_receipt = True

    def __init__(self, consumer: Any, host: Host, earlier: Broker | None) -> None:
        super().__init__(consumer, host, earlier)
        channel = self.channel
        self.hold_seconds = channel.visibility_timeout
        self.rest_seconds = max(channel.poll_interval_ms, 10) / 1000
        self._taken: set[str] = earlier.queues_taken() if isinstance(earlier, PgmqBroker) else set()
        self._internals = PgmqChannel(channel)
        self.control_queue = self._internals.queue_name(
            consumer.app.control.mailbox.get_queue(consumer.hostname).name
        )
        channel.visibility_timeout = min(self.hold_seconds, _UNCLAIMED_SECONDS)
        host.feature.patch(PgmqTransport.verify_connection, self._transport, lambda *_: True)
        host.feature.patch(PgmqChannel.basic_ack, channel, self._acknowledge)
        host.feature.patch(PgmqChannel.basic_reject, channel, self._reject)
        host.feature.patch(PgmqChannel.close, channel, self._close)

    def queues_taken(self) -> set[str]:
        """Every queue that this worker has taken from, by its name in pgmq."""
        self._taken = self._taken | {self._internals.queue_name(q.name) for q in self._tasks.queues}
        return self._taken

    def fetch(self, queue: str, most: int) -> list[Any]:
        channel, name = self.channel, self._internals.queue_name(queue)
        with self._declaring_anew():
            found = self._internals.receive(queue, qty=most)
        payloads = []
        for row in found:
            if not is_message(row.message):
                log(f"row {row.msg_id} of queue {queue} is no message of Celery's; archiving it")
                channel.pgmq.archive(name, row.msg_id)
                continue
            payload = self._internals.decode(row, queue)
            if row.read_ct > 1:
                payload[HANDED_BACK] = 1
            if isinstance(row.headers, dict) and DEATHS_HEADER in row.headers:
                deaths = {DEATHS_HEADER: row.headers[DEATHS_HEADER]}
                payload["headers"] = {**(payload.get("headers") or {}), **deaths}
            key = Row(name, row.msg_id, row.enqueued_at)
            payloads.append({**payload, "probe_row": key, "probe_queue": queue})
        if payloads:
            self.run(channel, rows.CLAIM, name, [each["probe_row"] for each in payloads])
        return payloads

    def serve_control(self) -> None:
        with self._declaring_anew():
            super().serve_control()
        if self.channel.use_notify:
            # The server keeps each notification until every listener has read it.
            ends_at = time.monotonic() + self.rest_seconds
            waiter = PgmqTransport(self._transport).notify_waiter()
            while time.monotonic() < ends_at and waiter.wait(0):
                pass

    def undo(self) -> None:
        self.channel.visibility_timeout = self.hold_seconds

    def requeue(self, messages: Sequence[Fetched], have_run: bool) -> None:
        self._requeue([each.message for each in messages])

    def renew(self, held: Sequence[Fetched]) -> None:
        self._run_aside(rows.RENEW, [Row.of(each.message) for each in held])

    def resume_holds(self, held: list[Any]) -> None:
        acknowledged = self.acks.unconfirmed() if self.acks else []
        staying = rows.by_queue([*map(Row.of, held), *map(Row.in_receipt, acknowledged)])
        for queue in self._taken:
            self.run(self.channel, rows.REQUEUE_OTHERS, queue, staying.get(queue, []))

    def acknowledge_anew(self, message: Any) -> None:
        self._run_aside(rows.DELETE, [Row.of(message)])
        KombuMessage(message).state = "ACK"
        message.channel.qos.ack(message.delivery_tag)

    def identity_of(self, fetched: Fetched) -> str:
        return f"{self.receipt_of(fetched)} {self.deaths_of(fetched.message)}"

    def receipt_of(self, fetched: Fetched) -> Any:
        return Row.of(fetched.message).receipt

    def settle_receipts(self, receipts: list[Any], delete: bool) -> None:
        self._run_aside(rows.DELETE, [Row.in_receipt(each) for each in receipts if delete])

    def note_death(self, receipt: Any, deaths: int) -> bool:
        self._run_aside(rows.NOTE_DEATHS, [Row.in_receipt(receipt)], deaths=deaths)
        return True

    def run(
        self, channel: Any, statement: str, queue: str, on: list[Row], **values: Any
    ) -> list[Any]:
        holder, seconds = self._host.instance, self.hold_seconds
        try:
            return rows.run(channel, statement, queue, on, holder=holder, seconds=seconds, **values)
        except UndefinedTable:
            return []

    def _run_aside(self, statement: str, on: list[Row], **values: Any) -> None:
        for queue, some in rows.by_queue(on).items():
            self._host.side.use(
                partial(self.run, statement=statement, queue=queue, on=some, **values)
            )

    def _acknowledge(self, _original: Any, tag: str, multiple: bool = False) -> None:
        row = Row.of(self.channel.qos.get(tag))
        if self.acks is not None:
            self.acks.add(row.receipt)
        else:
            self.run(self._live_channel(), rows.DELETE, row.queue, [row])
        self.channel.qos.ack(tag)

    def _reject(self, _original: Any, tag: str, requeue: bool = False) -> None:
        if requeue:
            self._requeue([self.channel.qos.get(tag)])
        else:
            self.channel.basic_ack(tag)

    def _requeue(self, messages: list[Any]) -> None:
        channel = self._live_channel()
        stored = {
            Row(queue, *found)
            for queue, some in rows.by_queue(map(Row.of, messages)).items()
            for found in self.run(channel, rows.REQUEUE, queue, some)
        }
        for message in messages:
            if Row.of(message) not in stored:
                self._send_again(message)
            self.channel.qos.ack(message.delivery_tag)

    def _send_again(self, message: Any) -> None:
        """Its row is gone, as after a purge or a failover, so this worker has the only copy."""
        queue = envelope_of(message)["probe_queue"]
        payload = {HANDED_BACK: 1, **message.serializable()}
        payload["headers"].update(our_headers(message))
        # The delay has been waited out once already.
        payload["properties"].pop("DelaySeconds", None)
        VirtualChannel(self.channel).new_queue(queue)
        VirtualChannel(self.channel).put(queue, payload)

    def _close(self, close: Callable[[], None]) -> None:
        if self._is_stopped and not self.channel.closed:
            # The operator would too, but not for a pool that has been deleted.
            pool = self.channel.pgmq.pool
            with contextlib.suppress(Error), pool.connection(DEADLINE_SECONDS) as connection:
                connection.execute("select pgmq.drop_queue(%s::text)", [self.control_queue])
        close()

    def _live_channel(self) -> Any:
        if self.channel.closed:
            # Celery expects a connection error. Recovery repeats the ack on another connection.
            self.reconnect("the connection has been closed")
        return self.channel

    @contextlib.contextmanager
    def _declaring_anew(self) -> Iterator[None]:
        try:
            yield
        except UndefinedTable:
            log("the table of one of its queues has been dropped; reconnecting")
            self.reconnect("a queue has been dropped")
