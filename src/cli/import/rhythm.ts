// Beat counts an interval from its last run. A schedule counts from startAt.
import { formatInstant } from '../../calendar/instant.ts';

export interface History {
  period: number;
  /** The entry's start_time. */
  start?: number;
  lastRun?: number;
}

/** When beat would run the interval next, which may have passed. */
export function nextRun({ period, start, lastRun }: History): number | undefined {
  return lastRun === undefined ? start : Math.max(wholeSeconds(lastRun) + period, start ?? 0);
}

/** The startAt that keeps an interval's rhythm across the cut-over. */
export function rhythmStart(history: History, now: number): string | undefined {
  const next = nextRun(history);
  if (next === undefined) return undefined;
  const previous = next - history.period;
  // The last run reads better than the next, and gives the same slots once it has passed.
  const isLastRun = history.lastRun !== undefined && previous === wholeSeconds(history.lastRun);
  return formatInstant(isLastRun && previous <= now ? previous : next);
}

function wholeSeconds(time: number): number {
  return time - (time % 1000);
}
