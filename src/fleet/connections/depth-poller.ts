import { isDeepStrictEqual } from 'node:util';
import { BrokerError, type Broker } from '../../brokers/broker.ts';
import type { QueueDepth } from '../../protocol/queue-depth.ts';
import type { ReadFailure } from '../../reasons/catalogue.ts';
import type { Warning } from '../../reasons/warning.ts';
import type { Logger } from '../../telemetry/log.ts';
import { backoffDelay } from '../../time/backoff.ts';
import { sleep, type Clock } from '../../time/clock.ts';

/** Why something cannot be read, fit for a condition. */
export interface Failure {
  state: 'failed';
  reason: ReadFailure;
  message: string;
}

/** `pending` is the short time before the first answer. It is no reason to act. */
export type Health =
  | { state: 'pending' }
  | { state: 'ok'; warnings?: readonly Warning[] }
  | Failure;
export type Reading =
  | { state: 'pending' }
  | { state: 'ok'; depth: QueueDepth; readAt: number; intervalMs?: number }
  | Failure;

export interface PollerOptions {
  broker: Broker;
  clock: Clock;
  log: Logger;
  queues: () => string[];
  /** The user's. 0 leaves it to the kind of broker. */
  leastIntervalMs: () => number;
  onHealthChange: () => void;
  onReadingChange: (queue: string) => void;
}

const RETRY = { firstMs: 250, longestMs: 3000 };
/** A blip shorter than this leaves the last readings, so that it wakes no pool at zero. */
const FAILURE_GRACE_MS = 2000;
/** With no queue to read, only the connection is checked. */
const IDLE_INTERVAL_MS = 2000;

/** Reads one broker's queues over and over, and says when something has changed. */
export class DepthPoller {
  readonly #options: PollerOptions;
  readonly #stop = new AbortController();
  readonly #finished: Promise<void>;
  #health: Health = { state: 'pending' };
  #readings = new Map<string, Reading>();
  #idle = new AbortController();

  constructor(options: PollerOptions) {
    this.#options = options;
    this.#finished = this.#run();
  }

  get health(): Health {
    return this.#health;
  }

  reading(queue: string): Reading {
    if (this.#health.state === 'failed') return this.#health;
    return this.#readings.get(queue) ?? { state: 'pending' };
  }

  /** Call it when there may be a new queue to read. */
  wake(): void {
    this.#idle.abort();
  }

  async stop(): Promise<void> {
    this.#stop.abort();
    this.wake();
    await this.#options.broker.close();
    await this.#finished;
  }

  async #run(): Promise<void> {
    const { broker, clock } = this.#options;
    const { signal } = this.#stop;
    let failures = 0;
    let failingSince = 0;
    while (!signal.aborted) {
      const startedAt = clock.monotonic();
      if (this.#idle.signal.aborted) this.#idle = new AbortController();
      const queues = this.#options.queues();
      try {
        const depths = await broker.readDepths(queues);
        if (signal.aborted) return;
        failures = 0;
        this.#accept(depths);
      } catch (error) {
        if (signal.aborted) return;
        if (++failures === 1) failingSince = startedAt;
        const lasting = failures > 1 && clock.monotonic() - failingSince >= FAILURE_GRACE_MS;
        if (lasting) this.#setHealth(this.#toFailure(error));
        await sleep(clock, backoffDelay(failures, RETRY), signal);
        continue;
      }
      const left = broker.pollIntervalMs(queues.length) - (clock.monotonic() - startedAt);
      if (queues.length > 0) await sleep(clock, left, signal);
      // A new queue, or a new interval, does not wait for this part.
      const leastMs = Math.max(
        this.#options.leastIntervalMs() - (clock.monotonic() - startedAt),
        queues.length > 0 ? 0 : Math.max(left, IDLE_INTERVAL_MS),
      );
      if (leastMs > 0) await sleep(clock, leastMs, this.#idle.signal);
    }
  }

  #accept(depths: Map<string, QueueDepth | BrokerError>): void {
    const readAt = this.#options.clock.now();
    const intervalMs = this.#options.leastIntervalMs();
    const before = this.#readings;
    this.#readings = new Map();
    const changed: string[] = [];
    for (const [queue, depth] of depths) {
      const reading: Reading =
        depth instanceof BrokerError
          ? this.#toFailure(depth)
          : { state: 'ok', depth, readAt, intervalMs };
      this.#readings.set(queue, reading);
      if (!sameReading(before.get(queue), reading)) changed.push(queue);
    }
    const { warnings = [] } = this.#options.broker;
    this.#setHealth({ state: 'ok', ...(warnings.length > 0 && { warnings }) });
    for (const queue of changed) this.#options.onReadingChange(queue);
  }

  #setHealth(health: Health): void {
    if (isDeepStrictEqual(health, this.#health)) return;
    this.#health = health;
    this.#options.onHealthChange();
  }

  #toFailure(error: unknown): Failure {
    if (error instanceof BrokerError) {
      return { state: 'failed', reason: error.reason, message: error.message };
    }
    // Any other error is a fault of ours, and its text has not been cleared of secrets.
    const name = error instanceof Error ? error.name : typeof error;
    this.#options.log.error('Reading a broker failed unexpectedly', { error: name });
    return { state: 'failed', reason: 'InternalError', message: `reading it failed with ${name}` };
  }
}

function sameReading(a: Reading | undefined, b: Reading): boolean {
  if (a?.state !== 'ok' || b.state !== 'ok') return isDeepStrictEqual(a, b);
  return a.depth === b.depth || isDeepStrictEqual(a.depth, b.depth);
}
