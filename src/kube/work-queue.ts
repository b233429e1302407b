import type { Logger } from '../telemetry/log.ts';
import { backoffDelay } from '../time/backoff.ts';
import type { Clock } from '../time/clock.ts';
import { hasStatus } from './errors.ts';

/**
 * How a reconcile ended. To fail, and be tried again with backoff, it throws. One that carried on
 * past a failure says `failed`, and times its own retry.
 */
export type Outcome = ({ next: 'onChange' } | { next: 'after'; delayMs: number }) & {
  failed?: boolean;
};

export const DONE: Outcome = { next: 'onChange' };

/** Asks for a visit after the shortest of the delays, if there is any. */
export function revisitAfter(...delaysMs: (number | undefined)[]): Outcome {
  const delayMs = Math.min(...delaysMs.map((delay) => delay ?? Infinity));
  return delayMs === Infinity ? DONE : { next: 'after', delayMs };
}

export interface WorkQueueOptions {
  /** The kind that it reconciles, for logs. */
  name: string;
  clock: Clock;
  log: Logger;
  concurrency: number;
  reconcile: (key: string) => Promise<Outcome>;
  onReconciled?: (result: 'success' | 'error', seconds: number) => void;
}

/** `routine` keys, such as those of the first pass after a start, wait for all `urgent` ones. */
export type Priority = 'urgent' | 'routine';

const RETRY = { firstMs: 50, longestMs: 30_000 };

/** Reconciles keys, each by one worker at a time. A key that is added while it waits is merged. */
export class WorkQueue {
  readonly #options: WorkQueueOptions;
  readonly #waiting: Record<Priority, Set<string>> = { urgent: new Set(), routine: new Set() };
  readonly #running = new Map<string, Promise<void>>();
  /** Keys that were added while they ran. */
  readonly #again = new Set<string>();
  readonly #timers = new Map<string, () => void>();
  readonly #failures = new Map<string, number>();
  #stopped = false;
  #pumpPending = false;

  constructor(options: WorkQueueOptions) {
    this.#options = options;
  }

  get depth(): number {
    return this.#waiting.urgent.size + this.#waiting.routine.size;
  }

  add(key: string, priority: Priority = 'urgent'): void {
    if (this.#stopped) return;
    if (this.#running.has(key)) {
      this.#again.add(key);
    } else if (!this.#waiting.urgent.has(key)) {
      this.#waiting.routine.delete(key);
      this.#waiting[priority].add(key);
      this.#schedulePump();
    }
  }

  /** Drops what waits, and resolves when what runs has ended. */
  async stop(): Promise<void> {
    this.#stopped = true;
    for (const cancel of this.#timers.values()) cancel();
    this.#timers.clear();
    await Promise.all(this.#running.values());
  }

  // Deferred, so that one event's handlers have all run before a reconcile looks at the caches.
  #schedulePump(): void {
    if (this.#pumpPending) return;
    this.#pumpPending = true;
    setImmediate(() => {
      this.#pumpPending = false;
      this.#pump();
    });
  }

  #pump(): void {
    const { concurrency } = this.#options;
    // Routine work leaves half the workers free, so that an urgent key seldom waits for one.
    const limits = { urgent: concurrency, routine: Math.ceil(concurrency / 2) };
    for (const priority of ['urgent', 'routine'] as const) {
      for (const key of this.#waiting[priority]) {
        if (this.#stopped || this.#running.size >= limits[priority]) return;
        this.#waiting[priority].delete(key);
        this.#timers.get(key)?.();
        this.#timers.delete(key);
        const run = Promise.resolve().then(() => this.#run(key));
        this.#running.set(key, run);
      }
    }
  }

  async #run(key: string): Promise<void> {
    const { name, clock, log, reconcile, onReconciled } = this.#options;
    const startedAt = clock.monotonic();
    let outcome: Outcome;
    try {
      outcome = await reconcile(key);
      this.#failures.delete(key);
    } catch (error) {
      const failures = (this.#failures.get(key) ?? 0) + 1;
      this.#failures.set(key, failures);
      // A first conflict only means that the cache was behind.
      const level = hasStatus(error, 409) && failures === 1 ? 'debug' : 'warn';
      log[level]('Reconcile failed; trying again', { kind: name, key, failures, error });
      outcome = { next: 'after', delayMs: backoffDelay(failures, RETRY) };
    }
    const seconds = (clock.monotonic() - startedAt) / 1000;
    onReconciled?.(this.#failures.has(key) || outcome.failed ? 'error' : 'success', seconds);

    this.#running.delete(key);
    if (this.#again.delete(key)) {
      this.add(key);
    } else if (outcome.next === 'after' && !this.#stopped) {
      const cancel = clock.after(outcome.delayMs, () => this.add(key));
      this.#timers.set(key, cancel);
    }
    this.#schedulePump();
  }
}
