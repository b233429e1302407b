import type { DueGroup } from './worker-state.ts';

/** What a broker holds for one queue. Each message is counted in at most one field. */
export interface QueueDepth {
  /** Messages that a worker would run now, as far as is known. */
  ready: number;
  /** Messages known to carry a future ETA, soonest first. They can wait in the broker. */
  due: DueGroup[];
  /** Messages that look like ETA tasks by a sample. Only a worker can sort them out. */
  probablyDeferred: number;
  /** Redis: delivered, not acknowledged, and within the visibility timeout. */
  unacked: number;
  /** Redis: unacknowledged past the visibility timeout. Only a live worker restores them. */
  stranded: number;
}

export const EMPTY_DEPTH: Readonly<QueueDepth> = {
  ready: 0,
  due: [],
  probablyDeferred: 0,
  unacked: 0,
  stranded: 0,
};
