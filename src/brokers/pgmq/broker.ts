import { EMPTY_DEPTH, type QueueDepth } from '../../protocol/queue-depth.ts';
import type { Warning } from '../../reasons/warning.ts';
import type { Clock } from '../../time/clock.ts';
import { BrokerError, type Broker, type BrokerSettings } from '../broker.ts';
import { hostAndPort } from '../network/socket.ts';
import { countAsQueues, type Recovery } from '../recovery.ts';
import { textOption } from '../transport-options.ts';
import { serverAt, type BrokerServer } from '../server.ts';
import { ABILITIES } from './abilities.ts';
import { connectionTo, type PgmqConnection, type Sql } from './connection.ts';
import { readDepths } from './depth.ts';
import { PgmqPublisher } from './publisher.ts';
import { PgmqWorkerRecords } from './recovery.ts';
import { PgmqRevocations } from './revocations.ts';
import { pgmqName } from './tables.ts';
import type { PgmqUrl } from './url.ts';

/** The database has other work, so reading keeps it busy for a tenth of the time at most. */
const REST_FACTOR = 10;
const LONGEST_INTERVAL_MS = 5000;

const NOT_INSTALLED: Warning = {
  reason: 'PgmqNotInstalled',
  message:
    'The database has no schema pgmq, so its queues count as empty; check that it is the right one, and run CREATE EXTENSION pgmq in it',
};

export class PgmqBroker implements Broker {
  readonly transport = 'pgmq';
  readonly abilities = ABILITIES;
  readonly address: string;
  readonly server: BrokerServer;
  readonly publisher: PgmqPublisher;
  readonly recovery: Recovery;
  /** Two, so that a long count does not make a schedule late. */
  readonly #reader: PgmqConnection;
  readonly #writer: PgmqConnection;
  readonly #revocations: PgmqRevocations;
  readonly prefix: string;
  readonly #clock: Clock;
  #isInstalled = true;
  #readMs = 0;

  constructor(url: PgmqUrl, settings: BrokerSettings) {
    this.address = url.endpoints
      .map((endpoint) => `${hostAndPort(endpoint)}/${endpoint.database}`)
      .join(';');
    this.prefix = textOption(settings.transportOptions, 'queue_name_prefix') ?? '';
    this.#clock = settings.clock;
    this.#reader = connectionTo(url, settings);
    this.server = serverAt(url.endpoints, () => this.#reader.identify());
    this.#writer = connectionTo(url, settings);
    this.#revocations = new PgmqRevocations(this.#reader);
    this.publisher = new PgmqPublisher(this.#writer, this.prefix, settings.clock);
    this.recovery = {
      workers: new PgmqWorkerRecords(this.#writer),
      revocations: this.#revocations,
      countSetAside: (quarantines) =>
        countAsQueues(
          { readDepths: (names) => this.#reader.read((sql) => this.#read(sql, names)) },
          quarantines,
        ),
    };
  }

  get warnings(): Warning[] {
    return this.#isInstalled ? this.publisher.warnings : [NOT_INSTALLED];
  }

  readDepths(queues: readonly string[]): Promise<Map<string, QueueDepth | BrokerError>> {
    return this.#reader.read(async (sql) => {
      const startedAt = this.#clock.monotonic();
      this.#isInstalled = (await sql("select from pg_namespace where nspname = 'pgmq'")).length > 0;
      await this.#revocations.poll(sql);
      const depths = await this.#read(sql, queues);
      this.#readMs = this.#clock.monotonic() - startedAt;
      return depths;
    });
  }

  pollIntervalMs(): number {
    const restedMs = Math.min(REST_FACTOR * this.#readMs, LONGEST_INTERVAL_MS);
    return Math.round(Math.max(ABILITIES.pollIntervalMs, restedMs));
  }

  async close(): Promise<void> {
    await Promise.all([this.#reader.close(), this.#writer.close()]);
  }

  async #read(sql: Sql, queues: readonly string[]): Promise<Map<string, QueueDepth | BrokerError>> {
    const names = queues.map((queue) => [queue, pgmqName(this.prefix, queue)] as const);
    const valid = new Set(names.flatMap(([, name]) => (name instanceof BrokerError ? [] : name)));
    const depths = await readDepths(sql, [...valid], this.#clock.now());
    return new Map(
      names.map(([queue, name]) => [
        queue,
        name instanceof BrokerError ? name : (depths.get(name) ?? EMPTY_DEPTH),
      ]),
    );
  }
}
