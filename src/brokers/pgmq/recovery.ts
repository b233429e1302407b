import { PGMQ_COPIES, PGMQ_HOLDER, PGMQ_WORKERS } from '../../protocol/broker-names.ts';
import type { Settled, WorkerRecords } from '../recovery.ts';
import type { PgmqConnection } from './connection.ts';
import { orNoRows } from './own-tables.ts';
import { findTables } from './tables.ts';

/** A message that a worker holds stays in its queue's table, hidden, with that worker's name. */
export class PgmqWorkerRecords implements WorkerRecords {
  readonly #connection: PgmqConnection;

  constructor(connection: PgmqConnection) {
    this.#connection = connection;
  }

  async list(poolId: string): Promise<string[]> {
    const text = `select instance from ${PGMQ_WORKERS} where pool = $1`;
    const rows = await this.#query<{ instance: string }>(text, [poolId]);
    return rows.map(({ instance }) => instance);
  }

  async signOfLife(_poolId: string, instance: string): Promise<string> {
    const text = `select seen_at::text as sign from ${PGMQ_WORKERS} where instance = $1`;
    const [row] = await this.#query<{ sign: string }>(text, [instance]);
    return row?.sign ?? '';
  }

  async settle(_poolId: string, instance: string): Promise<Settled> {
    const text = `select queues from ${PGMQ_WORKERS} where instance = $1`;
    const [worker] = await this.#query<{ queues: string[] }>(text, [instance]);
    const tables = await this.#connection.use((sql) => findTables(sql, worker?.queues ?? []));
    let returned = 0;
    for (const table of new Set(tables.values())) {
      const [row] = await this.#query<{ count: number }>(
        `with shown as (
           update ${table} set vt = now()
           where vt > now() and headers->>'${PGMQ_HOLDER}' = $1 || ' ' || read_ct
           returning 1)
         select count(*)::int from shown`,
        [instance],
      );
      returned += row?.count ?? 0;
    }
    const copies = `select key from ${PGMQ_COPIES} where instance = $1 limit 1`;
    return { returned, needsClaim: (await this.#query(copies, [instance])).length > 0 };
  }

  /** Their control queues go too, or each would gather every broadcast for ever. */
  async forget(_poolId: string, instances: readonly string[]): Promise<void> {
    // One by one, since each table that is dropped holds locks until the statement ends.
    for (const instance of instances) {
      await this.#query(
        `with gone as (delete from ${PGMQ_WORKERS} where instance = $1 returning control)
         select pgmq.drop_queue(control) from gone where control like 'pidbox\\_%'`,
        [instance],
      );
    }
  }

  #query<Row extends object>(text: string, values: unknown[]): Promise<Row[]> {
    return this.#connection.use((sql) => orNoRows(sql<Row>(text, values)));
  }
}
