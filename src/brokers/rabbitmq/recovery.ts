// Stored formats, which the probe writes. Each queue's name begins with `celery-operator.`.
//
//   registry.POOL            a message with the name of each worker that has a log
//   workers.POOL             the same in format 2, as a classic queue
//   running.WORKER.a and .b  its log: a copy of each early-ack task that runs long, and its end
//   deaths                   lists of the messages that workers died under, which only they read
//
// A worker's sign of life is to declare the exchange alive.WORKER. A message would be blocked in an
// alarm. An exclusive queue outlasts a lost worker by minutes, and hangs calls if its node is down.
import { randomUUID } from 'node:crypto';
import type { Channel, ChannelModel } from 'amqplib';
import { RABBITMQ_QUEUES } from '../../protocol/broker-names.ts';
import { BrokerError } from '../broker.ts';
import type { Settled, WorkerRecords } from '../recovery.ts';
import { onOwnChannel, Refusal, saysMissing } from './channel-errors.ts';
import type { RabbitConnection } from './connection.ts';

/** Twice the pods that a pool may have. */
const MOST_REGISTRATIONS = 20_000;

/** Undefined if there is no such queue. Any other refusal is an error, since it may be full. */
export async function withQueue<T>(
  connection: ChannelModel,
  queue: string,
  work: (channel: Channel, messageCount: number) => T | Promise<T>,
): Promise<T | undefined> {
  const result = await onOwnChannel(connection, async (channel) =>
    work(channel, (await channel.checkQueue(queue)).messageCount),
  );
  if (!(result instanceof Refusal)) return result;
  if (saysMissing(result.cause)) return undefined;
  throw refused(queue);
}

export function refused(queue: string): BrokerError {
  return new BrokerError(
    'Refused',
    `RabbitMQ refuses the use of queue ${queue}; check that its node is up, and that the user's permissions cover it`,
  );
}

export class RabbitWorkerRecords implements WorkerRecords {
  readonly #connection: RabbitConnection;

  constructor(connection: RabbitConnection) {
    this.#connection = connection;
  }

  list(poolId: string): Promise<string[]> {
    return this.#readRegistries(poolId, []);
  }

  async signOfLife(_poolId: string, instance: string): Promise<string> {
    const exchange = RABBITMQ_QUEUES.alive(instance);
    const answer = await this.#connection.use((connection) =>
      onOwnChannel(connection, async (channel) => {
        await channel.checkExchange(exchange);
        await channel.deleteExchange(exchange);
      }),
    );
    return answer instanceof Refusal && saysMissing(answer.cause) ? '' : randomUUID();
  }

  settle(_poolId: string, instance: string): Promise<Settled> {
    const { running } = RABBITMQ_QUEUES;
    const logs = [running(instance, 'a'), running(instance, 'b')] as const;
    return this.#connection.use(async (connection) => {
      await onOwnChannel(connection, (channel) =>
        channel.deleteExchange(RABBITMQ_QUEUES.alive(instance)),
      );
      const count = async (): Promise<(number | undefined)[]> => [
        await withQueue(connection, logs[0], (_channel, messages) => messages),
        await withQueue(connection, logs[1], (_channel, messages) => messages),
      ];
      // The broker itself has returned what was not acknowledged.
      const counts = await count();
      if (counts.some(Boolean)) return { returned: 0, needsClaim: true };
      if (counts.every((each) => each === undefined)) return { returned: 0, needsClaim: false };
      // They also look empty while a worker is claiming them, and that may yet put them back.
      const lock = RABBITMQ_QUEUES.claim(instance);
      const isEmpty = await onOwnChannel(connection, async (channel) => {
        await channel.assertQueue(lock, { exclusive: true, durable: false });
        const hasCopies = (await count()).some(Boolean);
        for (const queue of hasCopies ? [lock] : [...logs, lock]) await channel.deleteQueue(queue);
        return !hasCopies;
      });
      return { returned: 0, needsClaim: isEmpty !== true };
    });
  }

  async forget(poolId: string, instances: readonly string[]): Promise<void> {
    await this.#readRegistries(poolId, instances);
  }

  async #readRegistries(poolId: string, removed: readonly string[]): Promise<string[]> {
    const classic = RABBITMQ_QUEUES.classicRegistry(poolId);
    const earlier = await this.#readRegistry(classic, removed).catch((error: unknown) => {
      // While its node is down, the workers in the other are still to be recovered.
      if (error instanceof BrokerError && error.reason === 'Refused') return [];
      throw error;
    });
    return [...earlier, ...(await this.#readRegistry(RABBITMQ_QUEUES.registry(poolId), removed))];
  }

  /** What is not acknowledged goes back as the channel closes. */
  async #readRegistry(queue: string, removed: readonly string[]): Promise<string[]> {
    const found = new Set<string>();
    await this.#connection.use((connection) =>
      withQueue(connection, queue, async (channel, count) => {
        for (let left = Math.min(count, MOST_REGISTRATIONS); left > 0; left--) {
          const message = await channel.get(queue);
          if (!message) return;
          const instance = message.content.toString('utf8', 0, 255);
          // A worker registers again after each fault, and once a day.
          if (found.has(instance) || removed.includes(instance)) channel.ack(message);
          found.add(instance);
        }
      }),
    );
    return [...found];
  }
}
