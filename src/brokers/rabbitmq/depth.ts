import type { Channel, ChannelModel } from 'amqplib';
import { EMPTY_DEPTH, type QueueDepth } from '../../protocol/queue-depth.ts';
import { chunks } from '../../support/collections.ts';
import type { Clock } from '../../time/clock.ts';
import { BrokerError } from '../broker.ts';
import { DeadlineError, withDeadline } from '../network/deadline.ts';
import { errorCode, quote } from '../network/failure.ts';
import {
  ACCESS_REFUSED,
  isChannelError,
  LONGEST_NAME_BYTES,
  saysMissing,
} from './channel-errors.ts';
import type { RabbitConnection } from './connection.ts';
import { HeadSample } from './head-sample.ts';
import { Lane } from './lane.ts';
import { isSurelyClassic } from './queue-type.ts';

/** A channel takes one call at a time. Several at once also share their writes. */
const LANES = 25;
/** Each batch has the connection's deadline to itself. */
const QUEUES_PER_BATCH = 200;
const QUEUE_DEADLINE_MS = 3000;
/** Asking for a missing queue costs a channel and a line in the broker's log. */
const SHORTEST_REST_MS = 1000;
const REST_PER_RESTING_QUEUE_MS = 20;
const RETRIES_PER_READ = 100;
/** Every read that asks for a hung queue waits out its deadline. */
const HUNG_REST_MS = 15_000;

interface Watched {
  name: string;
  reading: QueueDepth | BrokerError;
  /** Set while the queue is missing or unreadable. */
  restingSince: number | undefined;
  sample: HeadSample;
  /** As a quorum queue does, which drops a message after so many. It is never sampled. */
  mayCountDeliveries?: boolean;
}

/** Reads depths by passive declares, which create nothing. */
export class RabbitDepthReader {
  readonly #connection: RabbitConnection;
  readonly #clock: Clock;
  readonly #lanes = new WeakMap<ChannelModel, Lane[]>();
  #watched = new Map<string, Watched>();

  constructor(connection: RabbitConnection, clock: Clock) {
    this.#connection = connection;
    this.#clock = clock;
  }

  async read(queues: readonly string[]): Promise<Map<string, QueueDepth | BrokerError>> {
    const known = this.#watched;
    const watched = new Map(
      queues.map((name) => [name, known.get(name) ?? watch(name, this.#clock)]),
    );
    // A check of the connection must not make us forget what has been sampled.
    if (queues.length > 0) this.#watched = watched;

    const due = this.#due([...watched.values()]);
    if (due.length === 0) await this.#connection.read((connection) => this.#ping(connection));
    for (const batch of chunks(due, QUEUES_PER_BATCH)) {
      await this.#connection.read((connection) => {
        const waiting = batch.values();
        const lanes = this.#lanesOf(connection).slice(0, batch.length);
        return Promise.all(lanes.map((lane) => this.#work(connection, lane, waiting)));
      });
    }
    return new Map(watched.values().map(({ name, reading }) => [name, reading]));
  }

  #due(queues: Watched[]): Watched[] {
    const { active = [], resting = [] } = Object.groupBy(queues, ({ restingSince }) =>
      restingSince === undefined ? 'active' : 'resting',
    );
    const now = this.#clock.monotonic();
    const rested = ({ restingSince = now }: Watched): number => now - restingSince;
    const restMs = Math.max(SHORTEST_REST_MS, resting.length * REST_PER_RESTING_QUEUE_MS);
    const retried = resting
      .filter((queue) => rested(queue) >= restMs)
      .sort((a, b) => rested(b) - rested(a));
    return [...retried.slice(0, RETRIES_PER_READ), ...active];
  }

  #lanesOf(connection: ChannelModel): Lane[] {
    const lanes =
      this.#lanes.get(connection) ?? Array.from({ length: LANES }, () => new Lane(connection));
    this.#lanes.set(connection, lanes);
    return lanes;
  }

  /** Setting a prefetch limit is a round trip that needs no permission. */
  async #ping(connection: ChannelModel): Promise<void> {
    const channel = await this.#lanesOf(connection)[0]?.channel();
    await channel?.prefetch(0);
  }

  async #work(connection: ChannelModel, lane: Lane, waiting: Iterable<Watched>): Promise<void> {
    for (const queue of waiting) {
      const channel = await lane.channel();
      try {
        const reading = this.#measure(queue, { connection, channel, lane });
        queue.reading = await withDeadline(this.#clock, QUEUE_DEADLINE_MS, reading);
        queue.restingSince = undefined;
      } catch (error) {
        // The channel of a hung queue may never answer the close.
        void lane.release(channel);
        await this.#setAside(queue, error, lane);
      }
    }
  }

  async #measure(
    queue: Watched,
    { connection, channel, lane }: { connection: ChannelModel; channel: Channel; lane: Lane },
  ): Promise<QueueDepth> {
    const { name, sample } = queue;
    const counts = await channel.checkQueue(name);
    // A sample marks messages as redelivered, which is more than a reading.
    const isDue =
      !queue.mayCountDeliveries && sample.observe(counts) && (await this.#connection.isAdmitted());
    if (isDue) queue.mayCountDeliveries = !(await isSurelyClassic(connection, name));
    if (isDue && !queue.mayCountDeliveries) {
      await sample.take(channel, name).catch((error: unknown) => {
        if (!isChannelError(error)) throw error;
      });
      await lane.release(channel);
    }
    const messageCount = sample.addReturning(counts.messageCount);
    if (messageCount === 0) return EMPTY_DEPTH;
    const probablyDeferred = sample.deferredAmong(messageCount);
    return { ...EMPTY_DEPTH, ready: messageCount - probablyDeferred, probablyDeferred };
  }

  async #setAside(queue: Watched, error: unknown, lane: Lane): Promise<void> {
    if (error instanceof DeadlineError) {
      // If a new channel does not open either, the fault is the connection's.
      await lane.channel();
      queue.reading = new BrokerError(
        'Unreachable',
        `RabbitMQ gave ${error.message} for queue ${queue.name}; check the nodes that hold it`,
      );
      queue.restingSince = this.#clock.monotonic() + HUNG_REST_MS;
      return;
    }
    if (!isChannelError(error)) throw error;
    queue.restingSince = this.#clock.monotonic();
    if (saysMissing(error)) {
      queue.reading = EMPTY_DEPTH;
      queue.sample = new HeadSample(this.#clock);
      queue.mayCountDeliveries = undefined;
      return;
    }
    const fix = errorCode(error) === ACCESS_REFUSED ? '; give the user permission on it' : '';
    queue.reading = new BrokerError(
      'Refused',
      `RabbitMQ would not report on queue ${queue.name}: ${quote(error)}${fix}`,
    );
  }
}

function watch(name: string, clock: Clock): Watched {
  const sample = new HeadSample(clock);
  if (name !== '' && Buffer.byteLength(name) <= LONGEST_NAME_BYTES) {
    return { name, sample, reading: EMPTY_DEPTH, restingSince: undefined };
  }
  const problem = `the name of a RabbitMQ queue must have 1 to ${LONGEST_NAME_BYTES} bytes`;
  return { name, sample, reading: new BrokerError('Refused', problem), restingSince: Infinity };
}
