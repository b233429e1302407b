import type { ConfirmChannel, Message } from 'amqplib';
import { isExactNumber } from '../../celery/task-headers.ts';
import { CONTENT_ENCODING, CONTENT_TYPE, type TaskMessage } from '../../celery/task-message.ts';
import { quote } from '../network/failure.ts';
import { PublishError, type Route } from '../publisher.ts';

// RabbitMQ closes the channel for more. The worker still checks the expires header.
const LONGEST_EXPIRATION_MS = 2 ** 32 - 1;

/** A channel in confirm mode. Each exchange has its own, since a refusal closes the channel. */
export class ExchangeChannel {
  readonly #channel: ConfirmChannel;
  /** RabbitMQ returns a message that it cannot route, and then confirms it all the same. */
  readonly #returned = new Set<string>();
  #refusal: unknown;
  #hasConfirmed = false;
  #closed = false;

  constructor(channel: ConfirmChannel, onClose: () => void) {
    this.#channel = channel;
    channel.on('return', ({ properties }: Message) => this.#returned.add(properties.correlationId));
    channel.on('error', (error) => (this.#refusal = error));
    channel.on('close', () => {
      this.#closed = true;
      onClose();
    });
  }

  async publish(message: TaskMessage, route: Route): Promise<void> {
    const { promise, resolve } = Promise.withResolvers<unknown>();
    const { id, expiresMs = Infinity } = message;
    try {
      this.#channel.publish(
        route.exchange ?? '',
        route.routingKey ?? route.queue,
        Buffer.from(message.body),
        {
          mandatory: true,
          persistent: true,
          contentType: CONTENT_TYPE,
          contentEncoding: CONTENT_ENCODING,
          correlationId: id,
          replyTo: '',
          priority: message.priority,
          expiration: expiresMs > LONGEST_EXPIRATION_MS ? undefined : String(expiresMs),
          headers: Object.fromEntries(
            Object.entries(message.headers).map(([name, value]) => [name, tableValue(value)]),
          ),
        },
        resolve,
      );
    } catch (error) {
      throw new PublishError('Unreachable', `cannot write to RabbitMQ: ${quote(error)}`);
    }
    const failure = await promise;
    if (this.#returned.delete(id)) throw unroutable(route);
    if (failure) throw this.#explain(route);
    this.#hasConfirmed = true;
  }

  #explain({ queue, exchange }: Route): PublishError {
    if (this.#refusal) {
      // On a channel that once worked, the refusal may be of a later message than this one.
      const message = `RabbitMQ refused the message: ${quote(this.#refusal)}`;
      return new PublishError('Refused', message, this.#hasConfirmed);
    }
    if (this.#closed) {
      const message = 'the connection to RabbitMQ ended before it confirmed the message';
      return new PublishError('Unreachable', message, true);
    }
    // Behind an exchange, another queue may have taken its copy.
    const message = `RabbitMQ did not accept the message; check whether queue ${queue} is full`;
    return new PublishError('Refused', message, exchange !== undefined);
  }
}

/** We declare nothing: a worker whose queue has other arguments than ours would fail to start. */
export function unroutable({ queue, exchange }: Route): PublishError {
  const missing =
    exchange === undefined
      ? `queue ${queue} does not exist`
      : `no queue is bound to exchange ${exchange} for this routing key`;
  return new PublishError(
    'Unroutable',
    `${missing}; the task is sent once a worker has declared the queue`,
  );
}

/**
 * amqplib would choose the smallest type for an integer. py-amqp up to 5.3 reads RabbitMQ's
 * 16-bit type as a string, so a time limit of 300 would crash the worker.
 */
function tableValue(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(tableValue);
  if (isExactNumber(value)) return { '!': 'long', value: BigInt(value.rawJSON) };
  if (typeof value !== 'number') return value;
  if (!Number.isSafeInteger(value)) return { '!': 'double', value };
  return { '!': (value | 0) === value ? 'int' : 'long', value };
}
