// What pods can absorb, where that is not simply their number of slots.
import { capacityOf, runningIn } from '../protocol/counts.ts';
import type { SlotLimit, WorkerState } from '../protocol/worker-state.ts';

export interface Capacity {
  pods: number;
  /** Slots that have a task, slots that exist, and tasks that the pods could hold. */
  inUse: number;
  open: number;
  total: number;
  /** What to expect of one pod, and so of a new one. */
  perPod: number;
  limitedBy: SlotLimit;
}

/** Of the workers that take tasks. Absent while each holds just its fixed slots. */
export function capacityIn(states: readonly WorkerState[]): Capacity | undefined {
  const taking = states.flatMap((state) =>
    state.phase === 'Consuming' && state.worker ? { state, worker: state.worker } : [],
  );
  const limits = taking.flatMap(({ worker }) => worker.capacity ?? []);
  if (limits.length === 0) return undefined;
  // A worker that has had no task knows of no limit but the highest.
  const tried = taking.filter(({ state }) => hasHadTask(state));
  const telling = tried.length > 0 ? tried : taking;
  return {
    pods: taking.length,
    inUse: sum(taking.map(({ state }) => runningIn(state))),
    open: sum(taking.map(({ worker }) => worker.slots)),
    total: sum(taking.map(({ worker }) => capacityOf(worker))),
    perPod: Math.max(sum(telling.map(({ worker }) => capacityOf(worker))) / telling.length, 1),
    limitedBy: limits.reduce((least, each) => (each.slots < least.slots ? each : least)).limitedBy,
  };
}

function sum(values: number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

export function hasHadTask({ queues }: WorkerState): boolean {
  return queues.some(({ running, totals }) => running + totals.finished > 0);
}
