// Stored formats. They lie beside the queues, so that whoever may create those may create these.
import { PGMQ_REVOKED } from '../../protocol/broker-names.ts';
import type { Sql } from './connection.ts';
import { NO_SUCH_TABLE, sqlState } from './failure.ts';

export interface OwnTable {
  name: string;
  columns: string;
}

/** The highest position sent in each series. */
export const MARKS: OwnTable = {
  name: 'pgmq.celery_operator_v1_marks',
  columns: 'series text primary key, position bigint not null, written_at timestamptz not null',
};

/** At most one row, of StoredRevocations. The probe reads it. */
export const REVOKED: OwnTable = {
  name: PGMQ_REVOKED,
  columns: 'id int primary key, revocations text not null',
};

/** Two sessions that create a table together. */
const LOST_THE_RACE = new Set(['23505', '42P07', '42710']);

export async function createIfMissing(sql: Sql, { name, columns }: OwnTable): Promise<void> {
  // "if not exists" would want the right to create, even for a table that an admin has made.
  const [table] = await sql<{ id: string | null }>('select to_regclass($1) as id', [name]);
  if (table?.id) return;
  await sql(`create table ${name} (${columns})`).catch((error: unknown) => {
    if (!LOST_THE_RACE.has(sqlState(error) ?? '')) throw error;
  });
}

/** A table that nobody has created yet holds nothing. */
export function orNoRows<Row>(rows: Promise<Row[]>): Promise<Row[]> {
  return rows.catch((error: unknown) => {
    if (sqlState(error) === NO_SUCH_TABLE || sqlState(error) === '3F000') return [];
    throw error;
  });
}
