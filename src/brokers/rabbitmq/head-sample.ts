import type { Channel, Replies } from 'amqplib';
import type { Clock } from '../../time/clock.ts';
import { parseEta } from '../eta.ts';

const MOST_MESSAGES = 3;
const MOST_BYTES = 1_048_576;
/** One message wakes one worker, whatever it is. */
const FEWEST_WORTH_SAMPLING = 2;
/** Until sampled messages are back, the queue can look empty. */
const RETURN_WITHIN_MS = 2000;
/** A new worker needs a moment to take ETA tasks in. What it leaves after that is real work. */
const TRUSTED_BESIDE_CONSUMER_MS = 5000;

export type Counts = Pick<Replies.AssertQueue, 'messageCount' | 'consumerCount'>;

/** The ETAs at the head of one classic queue, sampled at most once until it has been empty again. */
export class HeadSample {
  readonly #clock: Clock;
  #takenAt: number | undefined;
  #consumerSince: number | undefined;
  #lastCount = 0;
  #etas: number[] = [];
  /** What the queue held when it was sampled, until a reading shows as many again. */
  #countToRegain = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Notes the queue's counts, and says whether to take the sample now. */
  observe({ messageCount, consumerCount }: Counts): boolean {
    if (this.#takenAt === undefined) {
      this.#countToRegain = messageCount;
      return consumerCount === 0 && messageCount >= FEWEST_WORTH_SAMPLING;
    }
    const now = this.#clock.monotonic();
    const mayBeReturning = now - this.#takenAt < RETURN_WITHIN_MS;
    if (!mayBeReturning || messageCount >= this.#countToRegain) this.#countToRegain = 0;
    if (mayBeReturning) return false;
    // A full worker has no consumer, so it may show only in a count that falls.
    if (consumerCount > 0 || messageCount < this.#lastCount) this.#consumerSince ??= now;
    this.#lastCount = messageCount;
    if (messageCount === 0) {
      this.#takenAt = this.#consumerSince = undefined;
      this.#etas = [];
    } else if (now - (this.#consumerSince ?? now) > TRUSTED_BESIDE_CONSUMER_MS) {
      this.#etas = [];
    }
    return false;
  }

  /**
   * Stops at the first message that is ready, so a plain queue has only one marked redelivered.
   * The caller returns them by closing the channel.
   */
  async take(channel: Pick<Channel, 'get'>, queue: string): Promise<void> {
    const now = this.#clock.now();
    const etas: number[] = [];
    let bytes = 0;
    this.#takenAt = this.#clock.monotonic();
    while (etas.length < MOST_MESSAGES && bytes < MOST_BYTES && etas.every((at) => at > now)) {
      const message = await channel.get(queue, { noAck: false });
      if (!message) break;
      etas.push(parseEta(message.properties.headers?.['eta']));
      bytes += message.content.length;
      this.#takenAt = this.#clock.monotonic();
    }
    this.#etas = etas;
  }

  /** RabbitMQ confirms the close of a channel before its messages are back, and says no more. */
  addReturning(messageCount: number): number {
    return Math.max(messageCount, Math.min(this.#countToRegain, messageCount + this.#etas.length));
  }

  deferredAmong(messageCount: number): number {
    const future = this.#etas.filter((at) => at > this.#clock.now()).length;
    return future === 0 ? 0 : Math.floor((messageCount * future) / this.#etas.length);
  }
}
