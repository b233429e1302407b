export interface Backlog {
  /** In the broker, or prefetched and waiting for a slot. */
  waiting: number;
  running: number;
  /** The sum of the running tasks' ages. */
  runningSeconds: number;
  /** The queue's share of the slots that take from it. */
  slots: number;
  /** The mean, once a task has ended. */
  runtimeSeconds?: number;
}

/** How long the last task in line will wait if the pools keep their size. Undefined: unknown. */
export function estimatedWait(backlog: Backlog): number | undefined {
  const { waiting, running, runningSeconds, slots, runtimeSeconds } = backlog;
  if (waiting === 0) return 0;
  if (slots === 0 || (runtimeSeconds === undefined && running === 0)) return undefined;
  // Tasks that hang never enter the mean, but their age shows.
  const age = running > 0 ? runningSeconds / running : 0;
  const unserved = Math.max(waiting - Math.max(slots - running, 0), 0);
  return (unserved * Math.max(runtimeSeconds ?? 0, age)) / slots;
}
