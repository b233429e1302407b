import type { DueGroup, WorkerFacts, WorkerState } from './worker-state.ts';

export function countDue(groups: readonly DueGroup[]): number {
  let sum = 0;
  for (const { count } of groups) sum += count;
  return sum;
}

/** From all of a worker's queues. */
export function runningIn({ queues }: Pick<WorkerState, 'queues'>): number {
  let sum = 0;
  for (const { running } of queues) sum += running;
  return sum;
}

/** The tasks that a worker could run at once. */
export function capacityOf({ capacity, slots }: WorkerFacts): number {
  return capacity?.slots ?? slots;
}
