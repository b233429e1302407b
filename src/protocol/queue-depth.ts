import type { DueGroup } from './worker-state.ts';

/** What a broker holds for one queue. Each message is counted in at most one field. */
export interface QueueDepth {
  /** Messages that a worker would run now, as far as is known. */
  ready: number;
  /** Messages known to carry a future ETA, soonest first. They can wait in the broker. */
  due: DueGroup[];
  /** Messages that look like ETA tasks by a sample. Only a worker can sort them out. */
  probablyDeferred: number;
  /** Delivered and not acknowledged, where the broker shows that, and within any timeout. */
  unacked: number;
  /** Redis: unacknowledged past the visibility timeout. Only a live worker restores them. */
  stranded: number;
  /** Kafka: each feeds one worker, so no more than this many pods can take from the queue. */
  partitions?: number;
}

export const EMPTY_DEPTH: Readonly<QueueDepth> = {
  ready: 0,
  due: [],
  probablyDeferred: 0,
  unacked: 0,
  stranded: 0,
};
