import { randomUUID } from 'node:crypto';
import { BrokerError, type Broker } from '../../brokers/broker.ts';
import { withDeadline } from '../../brokers/network/deadline.ts';
import { buildNoticeMessage } from '../../celery/task-message.ts';
import type { Notice } from '../../protocol/recovery.ts';
import { setNewest } from '../../support/collections.ts';
import { backoffDelay } from '../../time/backoff.ts';
import type { Context } from '../context.ts';

/** A broker that blocks publishers leaves the call open. */
const DEADLINE_MS = 10_000;
const CHECK_MS = 5000;
/** While its queue has a backlog, a notice may simply be waiting its turn. */
const AGAIN_BEHIND_BACKLOG = { firstMs: 60_000, longestMs: 30 * 60_000 };
const MOST_SENDS = 20;
const MOST_UNCONFIRMED = 1000;

interface Unconfirmed {
  queue: string;
  notice: Notice;
  sends: number;
  sentAt: number;
  /** For a notice that must not be carried out twice: false once there is a sign that it was. */
  isStillDue?: () => Promise<boolean>;
}

/**
 * One pool's notices. Each goes through a queue like a task, so it wakes a pool from zero. A worker
 * without the probe discards it, so it is sent again until a probe has reported its id.
 */
export class Notices {
  readonly #context: Context;
  readonly #unconfirmed = new Map<string, Unconfirmed>();

  constructor(context: Context) {
    this.#context = context;
  }

  /** Resolves to its id. */
  async send(
    broker: Broker,
    queue: string,
    notice: Notice,
    isStillDue?: Unconfirmed['isStillDue'],
  ): Promise<string> {
    const id = randomUUID();
    const unconfirmed = { queue, notice, sends: 0, sentAt: 0, isStillDue };
    setNewest(this.#unconfirmed, id, unconfirmed, MOST_UNCONFIRMED);
    await this.#publish(broker, id, unconfirmed).catch((error: unknown) => {
      this.#unconfirmed.delete(id);
      throw error;
    });
    return id;
  }

  awaits(id: string): boolean {
    return this.#unconfirmed.has(id);
  }

  forget(id: string): void {
    this.#unconfirmed.delete(id);
  }

  /** Resolves to the delay until it should be called again. */
  async repeat(broker: Broker, isEmpty: (queue: string) => boolean): Promise<number | undefined> {
    for (const [id, each] of this.#unconfirmed) {
      const waitedMs = this.#context.clock.monotonic() - each.sentAt;
      const patienceMs = each.isStillDue
        ? Infinity
        : backoffDelay(each.sends, AGAIN_BEHIND_BACKLOG);
      if (waitedMs < (isEmpty(each.queue) ? CHECK_MS * each.sends : patienceMs)) continue;
      const isDue = each.sends < MOST_SENDS && ((await each.isStillDue?.()) ?? true);
      if (isDue) await this.#publish(broker, id, each);
      else this.forget(id);
    }
    return this.#unconfirmed.size > 0 ? CHECK_MS : undefined;
  }

  async #publish(broker: Broker, id: string, unconfirmed: Unconfirmed): Promise<void> {
    const { clock, isLeading } = this.#context;
    const { queue, notice } = unconfirmed;
    const publish = await broker.publisher.open({ queue, isUrgent: notice.type !== 'replay' });
    if (!isLeading()) throw new BrokerError('Unreachable', 'this replica no longer leads');
    unconfirmed.sentAt = clock.monotonic();
    const place = { series: `notice:${id}`, position: ++unconfirmed.sends };
    await withDeadline(clock, DEADLINE_MS, publish(buildNoticeMessage(id, notice), place));
  }
}
