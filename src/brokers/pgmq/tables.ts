// Where kombu's queues are. The probe's pgmq/setup.py shortens names in the same way.
import { createHash } from 'node:crypto';
import { QUARANTINE_SUFFIX } from '../../protocol/recovery.ts';
import { BrokerError } from '../broker.ts';
import type { Sql } from './connection.ts';

const LONGEST_NAME = 47;
const PUNCTUATION = /[!-/:-@[-^`{-~]/g;

/** A Celery queue's name in pgmq, or why it can have none. */
export function pgmqName(prefix: string, queue: string): string | BrokerError {
  const name = (prefix + queue).replaceAll(PUNCTUATION, '_');
  const letters = Array.from(name);
  if (letters.length <= LONGEST_NAME) return name;
  if (queue.endsWith(QUARANTINE_SUFFIX)) {
    const digest = createHash('sha256').update(name).digest('hex');
    return `${letters.slice(0, 30).join('')}_${digest.slice(0, 16)}`;
  }
  const message = `pgmq cannot have a queue "${name}"; with its prefix, a name is at most ${LONGEST_NAME} characters`;
  return new BrokerError('Refused', message);
}

/** By name in pgmq, quoted for a statement. A queue that does not exist is left out. */
export async function findTables(sql: Sql, names: readonly string[]): Promise<Map<string, string>> {
  // As pgmq does it, since lower() depends on the database's locale.
  const rows = await sql<{ name: string; table: string }>(
    `select name, format('pgmq.%I', relname) as table
     from unnest($1::text[]) name
     join pg_class on relname = lower('q_' || name)::name
       and relnamespace = (select oid from pg_namespace where nspname = 'pgmq')`,
    [names],
  );
  return new Map(rows.map(({ name, table }) => [name, table]));
}

export async function findTable(sql: Sql, name: string): Promise<string | undefined> {
  return (await findTables(sql, [name])).get(name);
}
