import { EMPTY_DEPTH, type QueueDepth } from '../../protocol/queue-depth.ts';
import { chunks } from '../../support/collections.ts';
import { BrokerError } from '../broker.ts';
import { groupDue, parseEta } from '../eta.ts';
import type { Sql } from './connection.ts';
import {
  describeRefusal,
  isStatementError,
  NO_SUCH_TABLE,
  NOT_PERMITTED,
  sqlState,
} from './failure.ts';
import { findTables } from './tables.ts';

/** The oldest of a queue, whose ETAs are read. The rest is estimated from them. */
export const MOST_MESSAGES_SEEN = 10_000;
/** PostgreSQL counts row by row. No pool would be larger for knowing of more. */
const MOST_COUNTED = 1_000_000;
const TABLES_AT_ONCE = 50;
const LIMITS = `select set_config('lock_timeout', '250ms', true), set_config('statement_timeout', '2s', true)`;

export interface Counts {
  index: number;
  visible: number;
  held: number;
  /** Of the oldest visible ones, those that have any. */
  etas: string[] | null;
  /** When each comes into sight that was sent with DelaySeconds. */
  delays: number[] | null;
}

/** By name in pgmq. A queue that does not exist is left out. */
export async function readDepths(
  sql: Sql,
  names: readonly string[],
  now: number,
): Promise<Map<string, QueueDepth | BrokerError>> {
  const depths = new Map<string, QueueDepth | BrokerError>();
  const read = async (tables: [name: string, table: string][]): Promise<void> => {
    try {
      const text = tables.map(([, table], index) => countsOf(table, index)).join(' union all ');
      for (const counts of await sql<Counts>(`${LIMITS}; ${text}`)) {
        depths.set(tables[counts.index]?.[0] ?? '', toDepth(counts, now));
      }
    } catch (error) {
      if (!isStatementError(error)) throw error;
      const [only, ...others] = tables;
      if (only && others.length === 0) depths.set(only[0], toFailure(only[1], error));
      // One table that is locked or forbidden fails the whole statement.
      else for (const table of tables) await read([table]);
    }
  };
  for (const tables of chunks([...(await findTables(sql, names))], TABLES_AT_ONCE)) {
    await read(tables);
  }
  return depths;
}

/** kombu copies a task's headers to the row's own, so no body has to be unpacked. */
function countsOf(table: string, index: number): string {
  const count = (where: string): string =>
    `(select count(*)::int from (select from ${table} where ${where} limit ${MOST_COUNTED}) rows)`;
  return `select ${index} as index,
    ${count('vt <= now()')} as visible,
    ${count('vt > now() and read_ct > 0')} as held,
    (select json_agg(left(eta, 40)) filter (where eta is not null) from (
      select coalesce(headers, message->'headers')->>'eta' as eta from ${table}
      where vt <= now() order by msg_id limit ${MOST_MESSAGES_SEEN}) rows) as etas,
    (select json_agg(ceil(extract(epoch from vt) * 1000)) from (
      select vt from ${table}
      where vt > now() and vt < 'infinity' and read_ct = 0 order by vt limit ${MOST_MESSAGES_SEEN}) rows) as delays`;
}

export function toDepth(
  { visible, held, etas, delays }: Omit<Counts, 'index'>,
  now: number,
): QueueDepth {
  if (visible + held === 0 && !delays) return EMPTY_DEPTH;
  const future = (etas ?? []).map(parseEta).filter((at) => at > now);
  const seen = Math.min(visible, MOST_MESSAGES_SEEN);
  const probablyDeferred = Math.round(((visible - seen) * future.length) / Math.max(seen, 1));
  const times = [...future, ...(delays ?? [])].map((at) => ({ at, count: 1 }));
  return {
    ...EMPTY_DEPTH,
    ready: visible - future.length - probablyDeferred,
    due: groupDue(times, now),
    probablyDeferred,
    unacked: held,
  };
}

function toFailure(table: string, error: unknown): QueueDepth | BrokerError {
  const state = sqlState(error) ?? '';
  if (state === NO_SUCH_TABLE) return EMPTY_DEPTH;
  const problem =
    state === NOT_PERMITTED
      ? 'denied it; grant the user USAGE on the schema and SELECT on the table'
      : describeRefusal(state);
  return new BrokerError('Refused', `cannot read ${table}: PostgreSQL ${problem}`);
}
