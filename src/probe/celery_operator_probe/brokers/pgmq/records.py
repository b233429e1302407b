"""Records in the queue's own table, where a running task stays hidden until it ends.

If its worker dies it comes back with one more death: at once by the operator, or else at the
visibility timeout.
"""

from __future__ import annotations

import contextlib
import time
from functools import partial
from typing import Any, Callable, Sequence

from psycopg import errors

from ...contract import PGMQ_REVOKED, PGMQ_WORKERS
from ...upstream.worker import KombuMessage
from ..base import Broker, Fetched
from ..records import Records, Refused, Run
from . import rows
from .broker import PgmqBroker
from .rows import Row

_BEAT_SECONDS = 1.5
_CREATE = f"""
create table {PGMQ_WORKERS} (instance text primary key, pool text not null,
  seen_at timestamptz not null, queues text[] not null, control text not null)"""
_REGISTER = f"""
insert into {PGMQ_WORKERS} values (%s, %s, clock_timestamp(), %s, %s)
on conflict (instance) do update set seen_at = excluded.seen_at, queues = excluded.queues"""


class PgmqRecords(Records):
    acks_anew = True
    _broker: PgmqBroker
    _queues: frozenset[str] = frozenset()
    """Every queue that this worker has taken from."""
    _beaten_at = 0.0

    def attach(self, broker: Broker, held: list[Any]) -> None:
        assert isinstance(broker, PgmqBroker)
        self._broker = broker
        # What the last connection fetched and dropped would wait for the visibility timeout.
        staying = rows.by_queue({*map(Row.of, held), *broker.running.copy()})
        for queue in self._queues:
            broker.run(broker.channel, rows.REQUEUE_OTHERS, queue, staying.get(queue, []))
        try:
            self._register(broker.channel)
        except errors.InsufficientPrivilege as error:
            raise Refused from error

    def write(self, run: Run) -> None:
        row = Row.of(run.message)
        run.message.probe_deaths_before = run.deaths
        self._run(rows.NOTE_DEATHS, row, deaths=run.deaths + 1)
        if run.acknowledged:
            self._broker.running.add(row)

    def delete(self, run: Run) -> None:
        row = Row.of(run.message)
        if row in self._broker.running:
            self._run(rows.DELETE, row)
            self._broker.running.discard(row)

    def acknowledge(self, message: Any) -> None:
        if Row.of(message) not in self._broker.running:
            self._run(rows.DELETE, Row.of(message))
        KombuMessage(message).state = "ACK"
        message.channel.qos.ack(message.delivery_tag)

    def beat(self, held: Callable[[], Sequence[Fetched]]) -> None:
        if time.monotonic() - self._beaten_at >= _BEAT_SECONDS:
            self._beaten_at = time.monotonic()
            self._side.use(self._register)

    def read_revocations(self) -> str | bytes | None:
        pool = self._broker.channel.pgmq.pool
        with contextlib.suppress(errors.UndefinedTable), pool.connection() as connection:
            for (stored,) in connection.execute(f"select revocations from {PGMQ_REVOKED}"):
                return str(stored)
        return None

    def _run(self, statement: str, row: Row, **values: Any) -> None:
        self._side.use(
            partial(self._broker.run, statement=statement, queue=row.queue, on=[row], **values)
        )

    def _register(self, channel: Any) -> None:
        config, pool = self._config, channel.pgmq.pool
        self._queues |= frozenset(self._broker.queue_names())
        values = [config.instance, config.pool_id, sorted(self._queues), self._broker.control_queue]
        try:
            with pool.connection() as connection:
                connection.execute(_REGISTER, values)
        except errors.UndefinedTable:
            # Another worker may be creating it too.
            lost = (errors.UniqueViolation, errors.DuplicateTable, errors.DuplicateObject)
            with contextlib.suppress(*lost), pool.connection() as connection:
                connection.execute(_CREATE)
            with pool.connection() as connection:
                connection.execute(_REGISTER, values)
