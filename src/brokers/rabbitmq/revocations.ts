import { randomUUID } from 'node:crypto';
import type { Channel, ChannelModel } from 'amqplib';
import { RABBITMQ_PREFIX, RABBITMQ_QUEUES } from '../../protocol/broker-names.ts';
import { sleep, type Clock } from '../../time/clock.ts';
import { errorCode } from '../network/failure.ts';
import { CONTROL_EXCHANGE, type RevocationStore } from '../recovery.ts';
import { isChannelError, onOwnChannel, PRECONDITION_FAILED, Refusal } from './channel-errors.ts';
import type { RabbitConnection } from './connection.ts';
import { refused, withQueue } from './recovery.ts';

/** It holds one message, which each reader takes and puts back. */
const STORE = RABBITMQ_QUEUES.revoked;
/** RabbitMQ 4 would let it be put back only 20 times. */
const REPLICATED = { 'x-queue-type': 'quorum', 'x-delivery-limit': 2 ** 31 - 1 };
const MOST_UNHEARD = 10_000;
const READ_ATTEMPTS = 20;
const READ_AGAIN_MS = 100;

export class RabbitRevocations implements RevocationStore {
  readonly #connection: RabbitConnection;
  readonly #clock: Clock;
  #subscribed?: ChannelModel;

  constructor(connection: RabbitConnection, clock: Clock) {
    this.#clock = clock;
    this.#connection = connection;
  }

  listen(hear: (body: Buffer) => void): Promise<boolean> {
    return this.#connection.use(async (connection) => {
      if (connection === this.#subscribed) return false;
      const queue = `${RABBITMQ_PREFIX}.control.${randomUUID()}`;
      const found = await onOwnChannel(connection, (channel) =>
        channel.checkExchange(CONTROL_EXCHANGE),
      );
      const channel = await connection.createChannel();
      const forget = (): void => {
        if (this.#subscribed === connection) this.#subscribed = undefined;
      };
      channel.on('error', () => {}).on('close', forget);
      try {
        // As Celery declares it.
        if (found instanceof Refusal)
          await channel.assertExchange(CONTROL_EXCHANGE, 'fanout', { durable: false });
        await channel.assertQueue(queue, {
          exclusive: true,
          durable: false,
          autoDelete: true,
          maxLength: MOST_UNHEARD,
        });
        await channel.consume(queue, (message) => (message ? hear(message.content) : forget()), {
          noAck: true,
        });
        await channel.bindQueue(queue, CONTROL_EXCHANGE, '');
      } catch (error) {
        throw isChannelError(error)
          ? refused(`${RABBITMQ_PREFIX}.control.*, bound to ${CONTROL_EXCHANGE},`)
          : error;
      }
      this.#subscribed = connection;
      return true;
    });
  }

  load(): Promise<string | undefined> {
    return this.#connection.use((connection) =>
      withQueue(connection, STORE, async (channel) => {
        // A worker may have it for a moment.
        for (let left = READ_ATTEMPTS; left > 0; left--) {
          const message = await channel.get(STORE);
          if (message) return message.content.toString();
          await sleep(this.#clock, READ_AGAIN_MS);
        }
        return undefined;
      }),
    );
  }

  async save(text: string | undefined, lifetimeMs: number): Promise<void> {
    await this.#connection.use(async (connection) => {
      if (text === undefined)
        return withQueue(connection, STORE, (channel) => channel.deleteQueue(STORE));
      const declare = (channel: Channel): Promise<unknown> =>
        channel.assertQueue(STORE, { maxLength: 1, expires: lifetimeMs, arguments: REPLICATED });
      const answer = await onOwnChannel(connection, declare);
      // Format 2 has a classic queue. What that held has been loaded, and is part of the text.
      if (answer instanceof Refusal && errorCode(answer.cause) === PRECONDITION_FAILED)
        await withQueue(connection, STORE, (channel) => channel.deleteQueue(STORE));
      const channel = (await connection.createConfirmChannel()).on('error', () => {});
      try {
        await declare(channel);
        channel.sendToQueue(STORE, Buffer.from(text), { persistent: true });
        await channel.waitForConfirms();
      } catch (error) {
        throw isChannelError(error) ? refused(STORE) : error;
      }
      return channel.close();
    });
  }
}
