import type { TaskMessage } from '../../celery/task-message.ts';
import type { Clock } from '../../time/clock.ts';
import { BrokerError } from '../broker.ts';
import { envelope } from '../envelope.ts';
import {
  PublishError,
  refuseExchange,
  type Publish,
  type Publisher,
  type Route,
  type Whereabouts,
} from '../publisher.ts';
import { ABILITIES } from './abilities.ts';
import { MissingQueue, SqsRefusal } from './failure.ts';
import { isFifo } from './options.ts';
import type { SqsQueue, SqsQueues } from './queues.ts';

/** How long SQS's counts may take to show a message. */
const COUNT_LAG_MS = 60_000;
/** Kombu's, for a task that names no group. */
const MESSAGE_GROUP = 'default';

export class SqsPublisher implements Publisher {
  /** A FIFO queue drops a repeat, but only for five minutes. */
  readonly exactlyOnce = ABILITIES.exactlyOnce;
  readonly seesMessages = ABILITIES.seesMessages;
  readonly #queues: SqsQueues;
  readonly #base64: boolean;
  readonly #clock: Clock;
  readonly #sentAt = new WeakMap<SqsQueue, number>();

  constructor(queues: SqsQueues, base64: boolean, clock: Clock) {
    this.#queues = queues;
    this.#base64 = base64;
    this.#clock = clock;
  }

  async open(route: Route): Promise<Publish> {
    refuseExchange(route, 'SQS');
    const queue = await this.#find(route);
    // The call also readies the connection and the credentials, so that sending starts at once.
    if (!queue || !(await this.#queues.count(queue))) {
      const message = `queue ${route.queue} does not exist in SQS; the task is sent once a worker has created it`;
      throw new PublishError('Unroutable', message);
    }
    return (message) => this.#send(queue, route, message);
  }

  reached(): Promise<undefined> {
    return Promise.resolve(undefined);
  }

  async locate(route: Route): Promise<Whereabouts> {
    const queue = await this.#find(route);
    if (!queue) return 'Gone';
    const sinceSending = this.#clock.monotonic() - (this.#sentAt.get(queue) ?? -Infinity);
    if (sinceSending < COUNT_LAG_MS) return 'Perhaps';
    const counts = await this.#queues.count(queue);
    if (!counts || counts.visible + counts.inFlight + counts.delayed === 0) return 'Gone';
    // With nothing in flight no worker is taking from it, so the message has not left.
    return counts.inFlight === 0 ? 'Waiting' : 'Perhaps';
  }

  async #find({ queue }: Route): Promise<SqsQueue | undefined> {
    await this.#queues.discover([queue]);
    return this.#queues.find(queue);
  }

  async #send(queue: SqsQueue, route: Route, message: TaskMessage): Promise<void> {
    const text = envelope(message, route, message.id);
    const request = {
      QueueUrl: queue.url,
      MessageBody: this.#base64 ? Buffer.from(text).toString('base64') : text,
      ...(isFifo(queue.name) && {
        MessageGroupId: MESSAGE_GROUP,
        MessageDeduplicationId: message.id,
      }),
    };
    this.#sentAt.set(queue, this.#clock.monotonic());
    try {
      await queue.connection.use('SendMessage', (sqs, options) =>
        sqs.sendMessage(request, options),
      );
    } catch (error) {
      if (error instanceof MissingQueue) this.#queues.forget(queue);
      if (!(error instanceof BrokerError)) throw error;
      throw new PublishError(error.reason, error.message, !(error instanceof SqsRefusal));
    }
  }
}
