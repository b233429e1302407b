import type { TaskMessage } from '../../celery/task-message.ts';
import type { Warning } from '../../reasons/warning.ts';
import type { Clock } from '../../time/clock.ts';
import { BrokerError } from '../broker.ts';
import { envelope } from '../envelope.ts';
import {
  PublishError,
  refuseExchange,
  type SeriesPosition,
  type Publish,
  type Publisher,
  type Route,
  type Whereabouts,
} from '../publisher.ts';
import { ABILITIES } from './abilities.ts';
import type { PgmqConnection, Sql } from './connection.ts';
import { NOT_PERMITTED, sqlState, TIMED_OUT } from './failure.ts';
import { createIfMissing, MARKS, orNoRows } from './own-tables.ts';
import { findTable, pgmqName } from './tables.ts';

const CHECK_RIGHTS_MS = 60_000;

const SEND = 'select pgmq.send($1::text, $2::jsonb, $3::jsonb)';
/** One statement, so the mark moves if and only if the message is stored. */
const SEND_ONCE = `
  with moved as (
    insert into ${MARKS.name} as mark values ($4, $5, now())
    on conflict (series) do update set position = excluded.position, written_at = now()
    where mark.position < excluded.position
    returning 1)
  ${SEND} from moved`;

const NO_MARKS: Warning = {
  reason: 'SchedulesMayRepeat',
  message: `The user may not create or write the table ${MARKS.name}, so a slot that is cut off while it is sent can be sent twice; grant CREATE on the schema pgmq, or all rights on that table`,
};

export class PgmqPublisher implements Publisher {
  readonly seesMessages = ABILITIES.seesMessages;
  readonly #connection: PgmqConnection;
  readonly #prefix: string;
  readonly #clock: Clock;
  #hasMarks = ABILITIES.exactlyOnce;
  #checkedAt = -Infinity;

  constructor(connection: PgmqConnection, prefix: string, clock: Clock) {
    this.#connection = connection;
    this.#prefix = prefix;
    this.#clock = clock;
  }

  /** As of the last `open`. */
  get exactlyOnce(): boolean {
    return this.#hasMarks;
  }

  get warnings(): Warning[] {
    return this.#hasMarks ? [] : [NO_MARKS];
  }

  async open(route: Route): Promise<Publish> {
    refuseExchange(route, 'PostgreSQL');
    const name = this.#nameOf(route);
    await this.#connection.use(async (sql) => {
      // As any producer does.
      if (!(await findTable(sql, name))) await sql('select pgmq.create($1)', [name]);
      await this.#checkRights(sql);
    });
    return (message, inSeries) => this.#send(name, route, message, inSeries);
  }

  async reached(series: string): Promise<number | undefined> {
    if (!this.#hasMarks) return undefined;
    const text = `select position from ${MARKS.name} where series = $1`;
    const [mark] = await this.#connection.use((sql) =>
      orNoRows(sql<{ position: string }>(text, [series])),
    );
    return mark && Number(mark.position);
  }

  locate(route: Route, taskId: string): Promise<Whereabouts> {
    return this.#connection.use(async (sql) => {
      const table = await findTable(sql, this.#nameOf(route));
      if (!table) return 'Gone';
      // A time limit needs two statements, and those take no values.
      const id = `convert_from('\\x${Buffer.from(taskId).toString('hex')}', 'UTF8')`;
      try {
        const [row] = await sql<{ held: boolean }>(
          `select set_config('statement_timeout', '1s', true);
           select vt > now() and read_ct > 0 as held from ${table} where headers->>'id' = ${id} limit 1`,
        );
        if (!row) return 'Gone';
        return row.held ? 'Held' : 'Waiting';
      } catch (error) {
        if (sqlState(error) === TIMED_OUT) return 'Perhaps';
        throw error;
      }
    });
  }

  #nameOf({ queue }: Route): string {
    const name = pgmqName(this.#prefix, queue);
    if (name instanceof BrokerError) throw new PublishError('Unroutable', name.message);
    return name;
  }

  async #checkRights(sql: Sql): Promise<void> {
    if (this.#clock.monotonic() - this.#checkedAt < CHECK_RIGHTS_MS) return;
    try {
      await createIfMissing(sql, MARKS);
      await sql(`
        delete from ${MARKS.name} where written_at < now() - interval '30 days';
        insert into ${MARKS.name} select * from ${MARKS.name} where false
        on conflict (series) do update set position = excluded.position`);
      this.#hasMarks = true;
    } catch (error) {
      if (sqlState(error) !== NOT_PERMITTED) throw error;
      this.#hasMarks = false;
    }
    this.#checkedAt = this.#clock.monotonic();
  }

  async #send(
    name: string,
    route: Route,
    message: TaskMessage,
    inSeries: SeriesPosition,
  ): Promise<void> {
    const values = [name, envelope(message, route, message.id), JSON.stringify(message.headers)];
    const once = this.#hasMarks;
    try {
      await this.#connection.use((sql) =>
        once ? sql(SEND_ONCE, [...values, inSeries.series, inSeries.position]) : sql(SEND, values),
      );
    } catch (error) {
      if (!(error instanceof BrokerError)) throw error;
      this.#checkedAt = -Infinity;
      throw new PublishError(error.reason, error.message, error.reason !== 'Refused');
    }
  }
}
