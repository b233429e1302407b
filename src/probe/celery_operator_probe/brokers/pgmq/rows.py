"""What the probe writes in a queue's table. The operator's pgmq/own-tables.ts is the other side.

A row's own headers are pgmq's, and lie apart from the message. They get two more entries:

  celery_operator_holder   "WORKER READ_CT", while a worker has the row
  celery_operator_deaths   the runs of the task that ended with the death of their worker
"""

from __future__ import annotations

from datetime import datetime
from typing import Any, Iterable, NamedTuple

from psycopg import sql

from ...contract import DEATHS_HEADER, PGMQ_HOLDER
from ..base import envelope_of

_IS_OURS = f"headers->>'{PGMQ_HOLDER}' = %(holder)s || ' ' || read_ct"
_HIDE = "vt = clock_timestamp() + make_interval(secs => %(seconds)s)"
_IS_ONE = """(msg_id = any(%(ids)s) and (msg_id, enqueued_at) in
  (select * from unnest(%(ids)s::bigint[], %(times)s::timestamptz[])))"""

CLAIM = f"""
update {{table}} set {_HIDE}, headers = coalesce(headers, '{{{{}}}}')
  || jsonb_build_object('{PGMQ_HOLDER}', %(holder)s || ' ' || read_ct)
where {_IS_ONE}"""
RENEW = f"update {{table}} set {_HIDE} where {_IS_ONE} and {_IS_OURS}"
NOTE_DEATHS = f"""
update {{table}} set headers = headers || jsonb_build_object('{DEATHS_HEADER}', %(deaths)s::int)
where {_IS_ONE}"""
_SHOW = f"update {{table}} set vt = clock_timestamp(), headers = headers - '{PGMQ_HOLDER}'"
REQUEUE = f"""
with shown as ({_SHOW} where {_IS_ONE} and {_IS_OURS})
select msg_id, enqueued_at from {{table}} where {_IS_ONE}"""
"""It returns the rows that the table still has, whoever holds them."""
REQUEUE_OTHERS = f"{_SHOW} where vt > now() and {_IS_OURS} and not {_IS_ONE}"
DELETE = f"delete from {{table}} where {_IS_ONE}"
_DELETE_ONE = "delete from {table} where msg_id = %(id)s and enqueued_at = %(time)s"
"""It is far cheaper to plan."""


class Row(NamedTuple):
    queue: str
    """The queue's name in pgmq."""
    id: int
    enqueued_at: datetime
    """An id is given out again once a queue is made anew, or the database is restored."""

    @staticmethod
    def of(message: Any) -> Row:
        row: Row = envelope_of(message)["probe_row"]
        return row

    @property
    def receipt(self) -> list[Any]:
        return [self.queue, self.id, self.enqueued_at.isoformat()]

    @staticmethod
    def in_receipt(receipt: list[Any]) -> Row:
        return Row(receipt[0], receipt[1], datetime.fromisoformat(receipt[2]))


_tables: dict[str, str] = {}


def run(channel: Any, statement: str, queue: str, rows: list[Row], **values: Any) -> list[Any]:
    with channel.pgmq.pool.connection() as connection:
        if queue not in _tables:
            # pgmq puts the name in lower case, which depends on the database's locale.
            found = connection.execute("select pgmq.format_table_name(%s, 'q')", [queue])
            _tables[queue] = sql.Identifier("pgmq", found.fetchone()[0]).as_string(connection)
        keys: dict[str, Any]
        keys = {"ids": [row.id for row in rows], "times": [row.enqueued_at for row in rows]}
        if statement is DELETE and len(rows) == 1:
            statement, keys = _DELETE_ONE, {"id": rows[0].id, "time": rows[0].enqueued_at}
        result = connection.execute(statement.format(table=_tables[queue]), {**keys, **values})
        return list(result) if result.description else []


def by_queue(rows: Iterable[Row]) -> dict[str, list[Row]]:
    grouped: dict[str, list[Row]] = {}
    for row in rows:
        grouped.setdefault(row.queue, []).append(row)
    return grouped
