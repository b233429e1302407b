// Stored formats, which the probe writes. Each queue's name begins with `celery-operator.`.
//
//   workers.POOL             a message with the name of each worker that has a log
//   running.WORKER.a and .b  its log: a copy of each early-ack task as it starts, and its end
//   alive.WORKER             exclusive to its connection
import { randomUUID } from 'node:crypto';
import type { Channel, ChannelModel } from 'amqplib';
import { RABBITMQ_QUEUES } from '../../protocol/broker-names.ts';
import { BrokerError } from '../broker.ts';
import type { WorkerRecords } from '../recovery.ts';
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
    return this.#readRegistry(poolId, []);
  }

  async signOfLife(_poolId: string, instance: string): Promise<string> {
    const answer = await this.#connection.use((connection) =>
      onOwnChannel(connection, (channel) => channel.checkQueue(RABBITMQ_QUEUES.alive(instance))),
    );
    // While the worker's connection stands, the answer is that the queue is locked.
    return answer instanceof Refusal && saysMissing(answer.cause) ? '' : randomUUID();
  }

  settle(instance: string): Promise<{ returned: number } | 'needsClaim'> {
    const logs = ['a', 'b'].map((side) => RABBITMQ_QUEUES.running(instance, side));
    return this.#connection.use(async (connection) => {
      for (const log of logs) {
        if (await withQueue(connection, log, (_channel, count) => count)) return 'needsClaim';
      }
      for (const log of logs)
        await withQueue(connection, log, (channel) => channel.deleteQueue(log));
      // The broker itself has returned what was not acknowledged.
      return { returned: 0 };
    });
  }

  async forget(poolId: string, instances: readonly string[]): Promise<void> {
    await this.#readRegistry(poolId, instances);
  }

  /** What is not acknowledged goes back as the channel closes. */
  async #readRegistry(poolId: string, removed: readonly string[]): Promise<string[]> {
    const queue = RABBITMQ_QUEUES.workers(poolId);
    const found = new Set<string>();
    await this.#connection.use((connection) =>
      withQueue(connection, queue, async (channel, count) => {
        for (let left = Math.min(count, MOST_REGISTRATIONS); left > 0; left--) {
          const message = await channel.get(queue);
          if (!message) return;
          const instance = message.content.toString('utf8', 0, 255);
          // A worker registers again after each reconnect.
          if (found.has(instance) || removed.includes(instance)) channel.ack(message);
          found.add(instance);
        }
      }),
    );
    return [...found];
  }
}
