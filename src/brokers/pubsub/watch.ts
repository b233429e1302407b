import { EMPTY_DEPTH, type QueueDepth } from '../../protocol/queue-depth.ts';
import type { Warning } from '../../reasons/warning.ts';
import type { Clock } from '../../time/clock.ts';
import { BrokerError } from '../broker.ts';
import { DeadlineError, withDeadline } from '../network/deadline.ts';
import type { Google } from './google.ts';
import { NotFound } from './http.ts';
import { look } from './look.ts';
import { latestSample, type Sample } from './monitoring.ts';
import { findSubscription, keepAlive, type Subscription } from './subscriptions.ts';

const DESCRIBE_AGAIN_MS = 60_000;
const SAMPLE_AGAIN_MS = 30_000;
const KEEP_ALIVE_MS = 3_600_000;
/** A pull that has been silent for this long found nothing. It stays open for what comes. */
const SILENT_MS = 1000;
/** Pub/Sub can answer one pull with nothing though it has more. */
const EMPTY_LOOKS = 3;

/** All that is known of one subscription. Pub/Sub itself has no count. */
export class Watch {
  /** Of the last read. */
  warning?: Warning;
  readonly #google: Google;
  readonly #project: string;
  readonly #id: string;
  readonly #clock: Clock;
  #described?: { subscription: Subscription; at: number };
  #looking?: { count: Promise<number>; isPuttingBack: boolean };
  #emptyLooks = 0;
  /** A sample from before this counts a backlog that has gone. */
  #emptyAt = -Infinity;
  #sampled?: { sample: Promise<Sample | undefined>; at: number };
  #keptAliveAt = -Infinity;

  constructor(google: Google, project: string, id: string, clock: Clock) {
    this.#google = google;
    this.#project = project;
    this.#id = id;
    this.#clock = clock;
  }

  get exists(): boolean {
    return this.#described !== undefined;
  }

  /** Resolves once a look that has taken messages has put them back. */
  async settle(): Promise<void> {
    if (this.#looking?.isPuttingBack) await this.#looking.count.catch(() => {});
  }

  /** Rejects with a BrokerError. */
  async describe(): Promise<Subscription | undefined> {
    const at = this.#clock.monotonic();
    if (!this.#described || at - this.#described.at >= DESCRIBE_AGAIN_MS) {
      const subscription = await findSubscription(this.#google, this.#project, this.#id);
      this.#described = subscription && { subscription, at };
    }
    return this.#described?.subscription;
  }

  /** For one that has been described. Rejects with a BrokerError. */
  async read(): Promise<QueueDepth> {
    const subscription = this.#described?.subscription;
    try {
      if (!subscription) return EMPTY_DEPTH;
      const ready = await (subscription.countsDeliveries
        ? this.#bySample(subscription)
        : this.#byLook(subscription));
      return ready > 0 ? { ...EMPTY_DEPTH, ready } : EMPTY_DEPTH;
    } catch (error) {
      if (!(error instanceof NotFound)) throw error;
      this.#described = undefined;
      return EMPTY_DEPTH;
    }
  }

  /** With no pull that stays open. It may show too few. Rejects with a BrokerError. */
  async countOnce(): Promise<number> {
    const subscription = await this.describe();
    if (!subscription) return 0;
    const seen = await look(this.#google, subscription, { waits: false });
    const sample = seen > 0 ? await this.#sample().catch(() => undefined) : undefined;
    return Math.max(seen, sample?.count ?? 0);
  }

  #sample(): Promise<Sample | undefined> {
    const at = this.#clock.monotonic();
    if (this.#google.isEmulator) return Promise.resolve(undefined);
    if (!this.#sampled || at - this.#sampled.at >= SAMPLE_AGAIN_MS) {
      this.#sampled = {
        sample: latestSample(this.#google, this.#project, this.#id, this.#clock.now()),
        at,
      };
    }
    return this.#sampled.sample;
  }

  async #byLook(subscription: Subscription): Promise<number> {
    const seen = await this.#look(subscription);
    this.#emptyLooks = seen > 0 ? 0 : this.#emptyLooks + 1;
    if (this.#emptyLooks >= EMPTY_LOOKS) this.#emptyAt = this.#clock.now();
    if (seen === 0) return 0;
    try {
      const sample = await this.#sample();
      this.warning = undefined;
      return sample && sample.at > this.#emptyAt ? Math.max(sample.count, seen) : seen;
    } catch (error) {
      if (!(error instanceof BrokerError)) throw error;
      const message = `A queue's depth is only what one pull shows, 100 tasks at most, since Monitoring cannot be read: ${error.message}`;
      this.warning = { reason: 'MonitoringUnreadable', message };
      return seen;
    }
  }

  async #look(subscription: Subscription): Promise<number> {
    const isEarlier = this.#looking !== undefined;
    const looking = (this.#looking ??= this.#begin(subscription));
    try {
      const count = await withDeadline(this.#clock, SILENT_MS, looking.count);
      this.#looking = undefined;
      return count === 0 && isEarlier ? await this.#look(subscription) : count;
    } catch (error) {
      if (!(error instanceof DeadlineError)) {
        this.#looking = undefined;
        throw error;
      }
      return looking.isPuttingBack ? this.#look(subscription) : 0;
    }
  }

  #begin(subscription: Subscription): { count: Promise<number>; isPuttingBack: boolean } {
    const looking = {
      count: look(this.#google, subscription, {
        waits: true,
        onFound: () => (looking.isPuttingBack = true),
      }),
      isPuttingBack: false,
    };
    return looking;
  }

  async #bySample(subscription: Subscription): Promise<number> {
    const message = `Subscription ${this.#id} has a dead-letter or retry policy, so the operator may not look into it, and its pool can wake and shrink three minutes late; remove the policy, or keep minReplicas at 1`;
    this.warning = { reason: 'WakesLate', message };
    const now = this.#clock.monotonic();
    if (now - this.#keptAliveAt >= KEEP_ALIVE_MS) {
      await keepAlive(this.#google, subscription);
      this.#keptAliveAt = now;
    }
    const sample = await this.#sample();
    if (sample) return sample.count;
    throw new BrokerError(
      'Refused',
      `Monitoring has no recent count of subscription ${this.#id}; for a new one, that takes a few minutes`,
    );
  }
}
