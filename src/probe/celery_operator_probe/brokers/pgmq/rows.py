"""What the probe writes in a queue's table. The operator's pgmq/own-tables.ts is the other side.

A row's own headers are pgmq's, and lie apart from the message. They get two more entries:

  celery_operator_holder   "WORKER READ_CT", while a worker has the row
  celery_operator_deaths   the task's deaths, with that of the present run, should it never end
"""

from __future__ import annotations

from typing import Any, Iterable, NamedTuple

from psycopg import sql

from ..custody import DEATHS_HEADER

_HOLDER = "celery_operator_holder"
_IS_OURS = f"headers->>'{_HOLDER}' = %(holder)s || ' ' || read_ct"
_HIDE = "vt = clock_timestamp() + make_interval(secs => %(seconds)s)"
_IS_ONE = "msg_id = any(%(ids)s)"

CLAIM = f"""
update {{}} set {_HIDE}, headers = coalesce(headers, '{{{{}}}}')
  || jsonb_build_object('{_HOLDER}', %(holder)s || ' ' || read_ct)
where {_IS_ONE}"""
RENEW = f"update {{}} set {_HIDE} where {_IS_ONE} and {_IS_OURS}"
NOTE_DEATHS = f"""
update {{}} set headers = headers || jsonb_build_object('{DEATHS_HEADER}', %(deaths)s::int)
where {_IS_ONE} and {_IS_OURS}"""
_SHOW = f"update {{}} set vt = clock_timestamp(), headers = headers - '{_HOLDER}'"
GIVE_BACK = f"{_SHOW} where {_IS_ONE} and {_IS_OURS}"
GIVE_BACK_OTHERS = f"{_SHOW} where vt > now() and {_IS_OURS} and not {_IS_ONE}"
DELETE = f"delete from {{}} where {_IS_ONE}"


class Row(NamedTuple):
    queue: str
    """By its name in pgmq."""
    id: int

    @staticmethod
    def of(message: Any) -> Row:
        return Row(message.delivery_info["pgmq_queue"], message.delivery_info["pgmq_msg_id"])


_tables: dict[str, Any] = {}


def run(channel: Any, statement: str, queue: str, ids: list[int], **values: Any) -> None:
    with channel.pgmq.pool.connection() as connection:
        if queue not in _tables:
            # Its lower case depends on the database's locale.
            found = connection.execute("select pgmq.format_table_name(%s, 'q')", [queue])
            _tables[queue] = sql.Identifier("pgmq", found.fetchone()[0])
        connection.execute(sql.SQL(statement).format(_tables[queue]), {"ids": ids, **values})


def by_queue(rows: Iterable[Row]) -> dict[str, list[int]]:
    grouped: dict[str, list[int]] = {}
    for queue, row_id in rows:
        grouped.setdefault(queue, []).append(row_id)
    return grouped
