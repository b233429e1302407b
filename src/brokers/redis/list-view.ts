import type { QueueDepth } from '../../protocol/queue-depth.ts';
import { groupDue, parseEta } from '../eta.ts';
import type { EtaReply } from './eta-script.ts';

export type ListDepth = Pick<QueueDepth, 'ready' | 'due' | 'probablyDeferred'>;

export const MOST_MESSAGES_SEEN = 10_000;
const FRESH_FOR_MS = 1000;
/** A list of plain tasks is looked at again early when it has grown by this factor. */
const NOTABLE_GROWTH = 1.25;

/** What is known of the ETAs in one list. */
export class ListView {
  readonly key: string;
  length = 0;
  /** The last look found another message at the head: workers are taking or returning some. */
  headMoved = false;
  /** Oldest message first; 0 for a message without one. */
  #etas: number[] = [];
  #latestEta = 0;
  #firstId = '';
  #lastId = '';
  #lookedAt = -Infinity;
  #lengthAtLook = 0;
  #summary: { due: ListDepth['due']; deferred: number; until: number } | undefined;

  constructor(key: string) {
    this.key = key;
  }

  get seen(): number {
    return this.#etas.length;
  }

  /** Whether to read on. A list that shows no future ETA is not worth it. */
  isUnfinished(now: number): boolean {
    return this.#latestEta > now && this.seen < Math.min(this.length, MOST_MESSAGES_SEEN);
  }

  isStale(now: number, monotonic: number): boolean {
    if (monotonic - this.#lookedAt >= FRESH_FOR_MS) return true;
    if (this.#latestEta > now) return this.length !== this.#lengthAtLook;
    return this.length > this.#lengthAtLook * NOTABLE_GROWTH;
  }

  scriptArguments(limit: number): (string | number)[] {
    return [
      this.seen,
      this.#firstId,
      this.#lastId,
      Math.min(limit, MOST_MESSAGES_SEEN - this.seen),
    ];
  }

  absorb([length, stillSeen, , firstId, lastId, etas, further]: EtaReply, monotonic: number): void {
    this.headMoved = stillSeen < this.seen;
    if (this.headMoved) this.forget();
    const times = etas.map(parseEta);
    this.#etas.push(...times);
    this.#latestEta = Math.max(this.#latestEta, ...times, ...further.map(parseEta));
    this.#firstId = firstId;
    this.#lastId = lastId;
    this.length = this.#lengthAtLook = length;
    this.#lookedAt = monotonic;
    this.#summary = undefined;
  }

  forget(): void {
    this.#etas = [];
    this.#latestEta = 0;
    this.#summary = undefined;
  }

  depth(now: number): ListDepth {
    if (this.#latestEta <= now || this.seen === 0 || this.seen > this.length) {
      return { ready: this.length, due: [], probablyDeferred: 0 };
    }
    if (!this.#summary || now >= this.#summary.until) {
      const future = this.#etas.filter((at) => at > now).map((at) => ({ at, count: 1 }));
      const due = groupDue(future, now);
      this.#summary = { due, deferred: future.length, until: due[0]?.at ?? Infinity };
    }
    const { due, deferred } = this.#summary;
    const probablyDeferred = Math.round(((this.length - this.seen) * deferred) / this.seen);
    return { ready: this.length - deferred - probablyDeferred, due, probablyDeferred };
  }
}
