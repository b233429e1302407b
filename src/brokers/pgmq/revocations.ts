import type { RevocationStore } from '../recovery.ts';
import type { PgmqConnection, Sql } from './connection.ts';
import { isStatementError } from './failure.ts';
import { createIfMissing, orNoRows, REVOKED } from './own-tables.ts';
import { findTable } from './tables.ts';

/** Gets a copy of each broadcast, also while no operator runs. */
const QUEUE = 'celery_operator_control';
/** kombu's key for the exchange celery.pidbox. */
const TOPIC = 'kombu.fanout.celery-d-pidbox';
/** Well above a revocation of as many ids as Celery remembers. */
const LONGEST_MESSAGE_BYTES = 8 * 1024 * 1024;
/** Celery forgets a revocation after that long. */
const TAKE = `
  select message->>'body' as body from pgmq.pop('${QUEUE}', 100)
  where enqueued_at > now() - interval '3 hours'
    and octet_length(message->>'body') <= ${LONGEST_MESSAGE_BYTES}`;

export class PgmqRevocations implements RevocationStore {
  readonly #connection: PgmqConnection;
  #hear?: (body: Buffer) => void;

  constructor(connection: PgmqConnection) {
    this.#connection = connection;
  }

  listen(hear: (body: Buffer) => void): Promise<boolean> {
    return this.#connection.use(async (sql) => {
      if (this.#hear) return false;
      if (!(await findTable(sql, QUEUE))) await sql('select pgmq.create($1)', [QUEUE]);
      await sql('select pgmq.bind_topic($1, $2)', [TOPIC, QUEUE]);
      await passOn(sql, hear);
      this.#hear = hear;
      return true;
    });
  }

  /** With each read of the queues, so that a revocation is stored before a pool can wake. */
  async poll(sql: Sql): Promise<void> {
    if (this.#hear && !(await this.#connection.isAdmitted())) this.#hear = undefined;
    if (!this.#hear) return;
    await passOn(sql, this.#hear).catch((error: unknown) => {
      if (!isStatementError(error)) throw error;
      // The next `listen` mends it, or says what is wrong.
      this.#hear = undefined;
    });
  }

  async load(): Promise<string | undefined> {
    const text = `select revocations from ${REVOKED.name}`;
    const [row] = await this.#connection.use((sql) => orNoRows(sql<{ revocations: string }>(text)));
    return row?.revocations;
  }

  /** Each revocation carries its own end, so the row needs no lifetime. */
  async save(text: string | undefined): Promise<void> {
    await this.#connection.use(async (sql) => {
      if (text === undefined) return orNoRows(sql(`delete from ${REVOKED.name}`));
      await createIfMissing(sql, REVOKED);
      return sql(
        `insert into ${REVOKED.name} values (1, $1) on conflict (id) do update set revocations = $1`,
        [text],
      );
    });
  }
}

async function passOn(sql: Sql, hear: (body: Buffer) => void): Promise<void> {
  for (const { body } of await sql<{ body: string }>(TAKE)) hear(Buffer.from(body, 'base64'));
}
