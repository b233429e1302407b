import { EMPTY_DEPTH, type QueueDepth } from '../../protocol/queue-depth.ts';
import { forEachConcurrently } from '../../support/collections.ts';
import type { Clock } from '../../time/clock.ts';
import { BrokerError, type Broker, type BrokerSettings } from '../broker.ts';
import { hostAndPort } from '../network/socket.ts';
import { countAsQueues, type Recovery } from '../recovery.ts';
import { ABILITIES } from './abilities.ts';
import { sqsOptions } from './options.ts';
import { SqsPublisher } from './publisher.ts';
import { SqsQueues, type Counts } from './queues.ts';
import type { SqsUrl } from './url.ts';

const IDLE_POLL_INTERVAL_MS = 60_000;
const CALLS_AT_ONCE = 16;
/** SQS delays no message for longer, and does not say for how long. */
const LONGEST_DELAY_MS = 15 * 60_000;

export class SqsBroker implements Broker {
  readonly transport = 'sqs';
  readonly abilities = ABILITIES;
  readonly address: string;
  readonly prefix: string;
  readonly publisher: SqsPublisher;
  readonly recovery: Recovery = { countSetAside: (names) => countAsQueues(this, names) };
  readonly #queues: SqsQueues;
  readonly #clock: Clock;

  constructor(url: SqsUrl, settings: BrokerSettings) {
    const options = sqsOptions(settings.transportOptions);
    this.prefix = options.prefix;
    this.#clock = settings.clock;
    this.#queues = new SqsQueues(url, options, settings);
    this.publisher = new SqsPublisher(this.#queues, options.base64, settings.clock);
    const addresses = this.#queues.connections.map(({ endpoint }) => hostAndPort(endpoint));
    this.address = [...new Set(addresses)].join(';');
  }

  async readDepths(queues: readonly string[]): Promise<Map<string, QueueDepth | BrokerError>> {
    const depths = new Map<string, QueueDepth | BrokerError>();
    await (queues.length === 0 ? this.#queues.check() : this.#queues.discover(queues));
    await forEachConcurrently(queues, CALLS_AT_ONCE, async (queue) => {
      depths.set(queue, await this.#read(queue));
    });
    return depths;
  }

  pollIntervalMs(queueCount: number): number {
    return queueCount === 0 ? IDLE_POLL_INTERVAL_MS : ABILITIES.pollIntervalMs;
  }

  close(): Promise<void> {
    for (const connection of this.#queues.connections) connection.close();
    return Promise.resolve();
  }

  /** Rejects for what is wrong with the broker's address or keys, and not with this queue. */
  async #read(name: string): Promise<QueueDepth | BrokerError> {
    try {
      const queue = this.#queues.find(name);
      const counts = queue && (await this.#queues.count(queue));
      return counts ? toDepth(counts, this.#clock.now()) : EMPTY_DEPTH;
    } catch (error) {
      if (error instanceof BrokerError && error.reason === 'Refused') return error;
      throw error;
    }
  }
}

/** SQS itself brings back delayed and abandoned messages, so neither needs a worker. */
function toDepth({ visible, inFlight, delayed }: Counts, now: number): QueueDepth {
  if (visible + inFlight + delayed === 0) return EMPTY_DEPTH;
  // In whole minutes, so that the depth holds still between reads.
  const at = Math.ceil((now + LONGEST_DELAY_MS) / 60_000) * 60_000;
  const due = delayed > 0 ? [{ at, count: delayed }] : [];
  return { ...EMPTY_DEPTH, ready: visible, unacked: inFlight, due };
}
