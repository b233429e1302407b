// Notices work that waits far too long, whatever the cause. It catches what no other check does.
import type { Demand } from './demand.ts';

/** Of the tasks that waited at one moment, at least `left` still do. */
export interface WaitMark {
  at: number;
  left: number;
}

export interface WaitWatch {
  /** Oldest first. */
  marks: readonly WaitMark[];
  waiting: number;
}

const SHORTEST_PATIENCE_MS = 60_000;
const MARKS_PER_PATIENCE = 4;

export function overduePatienceMs(targetWaitMs: number, startMs: number): number {
  return Math.max(2 * targetWaitMs, SHORTEST_PATIENCE_MS) + startMs;
}

/** No broker tells a message's age, so this counts the tasks that have left since each mark. */
export function watchWait(
  before: WaitWatch | undefined,
  {
    known,
    waiting,
    finished,
    countsAll,
  }: Pick<Demand, 'known' | 'waiting' | 'finished' | 'countsAll'>,
  now: number,
  patienceMs: number,
): WaitWatch {
  if (!known) return before ?? { marks: [], waiting: 0 };
  const fall = (before?.waiting ?? 0) - waiting;
  // Where a worker does not report, any movement may stand for any number of tasks.
  const taken = !countsAll && (fall > 0 || finished > 0) ? Infinity : Math.max(fall, finished);
  const marks = (before?.marks ?? [])
    .map(({ at, left }) => ({ at: Math.min(at, now), left: Math.min(left - taken, waiting) }))
    .filter(({ left }) => left > 0);
  const sinceNewestMs = now - (marks.at(-1)?.at ?? -Infinity);
  if (waiting > 0 && sinceNewestMs >= patienceMs / MARKS_PER_PATIENCE) {
    marks.push({ at: now, left: waiting });
  }
  // Of those that are overdue, the newest lasts longest.
  const newestOverdue = marks.findLastIndex(({ at }) => now - at >= patienceMs);
  return { marks: marks.slice(Math.max(newestOverdue, 0)), waiting };
}

/** When the oldest task that is known to wait is, or was, overdue. */
export function overdueAt({ marks: [oldest] }: WaitWatch, patienceMs: number): number | undefined {
  return oldest && oldest.at + patienceMs;
}
