"""Recovery's tables. The operator's src/brokers/pgmq/recovery.ts reads them."""

from __future__ import annotations

import contextlib
from functools import partial
from typing import Any, Iterator

from psycopg import errors

from ...contract import PGMQ_COPIES, PGMQ_REVOKED, PGMQ_WORKERS
from ..message_copy import MessageCopy
from ..records import Claim, Claimed, Records
from ..side_connection import DEADLINE_SECONDS
from .broker import PgmqBroker

_CREATE_WORKERS = f"""
create table {PGMQ_WORKERS} (instance text primary key, pool text not null,
  seen_at timestamptz not null, queues text[] not null, control text not null)"""
_CREATE_COPIES = f"""
create table {PGMQ_COPIES} (instance text, key text, message text not null,
  primary key (instance, key))"""
_BEAT = f"""
insert into {PGMQ_WORKERS} values (%(instance)s, %(pool)s, clock_timestamp(), %(queues)s,
  %(control)s)
on conflict (instance) do update set seen_at = excluded.seen_at, queues = excluded.queues"""
_COUNT = f"select count(*) from {PGMQ_COPIES} where instance = %(instance)s"
_WRITE = f"""
with ended as (delete from {PGMQ_COPIES} where instance = %(instance)s and key = any(%(ended)s))
insert into {PGMQ_COPIES} select %(instance)s, * from unnest(%(keys)s::text[], %(texts)s::text[])
on conflict do nothing"""
_CLEAR = f"delete from {PGMQ_COPIES} where instance = %(instance)s"
_CLAIM = f"select key, message from {PGMQ_COPIES} where instance = %s for update nowait"
_DELETE = f"delete from {PGMQ_COPIES} where instance = %s and key = %s"


class PgmqRecords(Records):
    are_stored = True
    refusals = (errors.InsufficientPrivilege,)
    broker: PgmqBroker

    def beat(self, copies: int) -> bool:
        queues, control = sorted(self.broker.queues_taken()), self.broker.control_queue
        self._run(_BEAT, _CREATE_WORKERS, pool=self._config.pool_id, queues=queues, control=control)
        return not copies or self._run(_COUNT) == [(copies,)]

    def write(self, started: dict[str, MessageCopy], ended: list[str]) -> None:
        texts = [copy.to_json() for copy in started.values()]
        self._run(_WRITE, ended=ended, keys=list(started), texts=texts)

    def clear(self) -> None:
        self._run(_CLEAR)

    @contextlib.contextmanager
    def claim(self, instance: str) -> Iterator[Claim | None]:
        pool = self._side.use(lambda channel: channel.pgmq.pool)
        with pool.connection(DEADLINE_SECONDS) as connection:
            connection.execute("begin")
            try:
                found = []
                with contextlib.suppress(errors.UndefinedTable, errors.InsufficientPrivilege):
                    found = connection.execute(_CLAIM, [instance]).fetchall()
                delete = partial(connection.execute, _DELETE)
                yield {
                    key: Claimed(MessageCopy.from_json(text), partial(delete, [instance, key]))
                    for key, text in found
                } or None
            finally:
                # What has been settled stays deleted, whatever became of the rest.
                connection.execute("commit")

    def read_revocations(self) -> str | bytes | None:
        pool = self.broker.channel.pgmq.pool
        with contextlib.suppress(errors.UndefinedTable), pool.connection() as connection:
            for (stored,) in connection.execute(f"select revocations from {PGMQ_REVOKED}"):
                return str(stored)
        return None

    def _run(self, statement: str, creation: str = _CREATE_COPIES, **values: Any) -> list[Any]:
        def run(channel: Any) -> list[Any]:
            with channel.pgmq.pool.connection() as connection:
                result = connection.execute(statement, {**values, "instance": instance})
                return list(result) if result.description else []

        def create(channel: Any) -> None:
            # Another worker may be creating it too.
            lost = (errors.UniqueViolation, errors.DuplicateTable, errors.DuplicateObject)
            with contextlib.suppress(*lost), channel.pgmq.pool.connection() as connection:
                connection.execute(creation)

        instance = self._config.instance
        try:
            return self._side.use(run)
        except errors.UndefinedTable:
            self._side.use(create)
            return self._side.use(run)
