import { formatDuration } from '../time/duration.ts';
import type { Capacity } from './capacity.ts';
import type { Demand, Errand } from './demand.ts';

export type Cause =
  | 'Fixed'
  | 'Paused'
  | 'Work'
  | 'Maximum'
  | 'Busy'
  | Errand
  | 'Scheduled'
  | 'LearningQueues'
  | 'TryingTemplate'
  | 'Window'
  | 'Minimum'
  | 'DepthUnknown'
  | 'WorkersUnknown'
  | 'Cooldown'
  | 'Idle';

/** A size that something calls for. The largest claim decides, and gives its reason. */
export interface Claim {
  replicas: number;
  cause: Cause;
  reason: string;
}

export const ERRAND_REASONS: Record<Errand, string> = {
  Stranded: 'messages are past the visibility timeout, and only a worker restores them',
  RateLimited: 'tasks wait for their rate limit, not for a slot',
  SortingEtas: 'the queue seems to hold tasks for later, which a worker must sort out',
  KeepingUnknown: 'a worker keeps tasks for their batch, or for a release that has them',
  HoldingEtas: 'a worker holds tasks for later',
};

/** Such as "41 waiting, 12 running, 2.1s a task". */
export function describeWork(demands: readonly Demand[]): string {
  let [waiting, running, dueSoon, timed, timedMs] = [0, 0, 0, 0, 0];
  let shared = false;
  for (const demand of demands) {
    const tasks = demand.waiting + demand.running + demand.dueSoon;
    waiting += demand.waiting;
    running += demand.running;
    dueSoon += demand.dueSoon;
    shared ||= demand.shared && tasks > 0;
    if (demand.runtimeMs === undefined) continue;
    timed += tasks;
    timedMs += tasks * demand.runtimeMs;
  }
  if (waiting + running + dueSoon === 0) return 'no work';
  let text = `${waiting} waiting, ${running} running`;
  if (dueSoon > 0) text += `, ${dueSoon} due soon`;
  if (timed > 0) text += `, ${describeRuntime(timedMs / timed)} a task`;
  return shared ? `${text}, shared with other pools` : text;
}

/** Such as "1 pod can absorb 64 (limited by memory), 2 more for the rest". */
export function describeAbsorption({ pods, total, limitedBy }: Capacity, replicas: number): string {
  const present = `${countPods(pods)} can absorb ${total} (limited by ${limitedBy})`;
  return replicas > pods ? `${present}, ${replicas - pods} more for the rest` : present;
}

/** Such as "; held to the topic's 4 partitions, since each feeds one pod", or nothing. */
export function describePartitions(demands: readonly Demand[]): string {
  const counts = demands.flatMap(({ partitions }) => partitions ?? []);
  const total = counts.reduce((sum, count) => sum + count, 0);
  if (total === 0) return '';
  const owner = counts.length === 1 ? "topic's" : "topics'";
  return total === 1
    ? "; held to the topic's 1 partition, which feeds one pod"
    : `; held to the ${owner} ${total} partitions, since each feeds one pod`;
}

function describeRuntime(milliseconds: number): string {
  const rounded = Math.max(Number(milliseconds.toPrecision(2)), 1);
  return rounded >= 1000 && rounded < 60_000 ? `${rounded / 1000}s` : formatDuration(rounded);
}

export function countPods(count: number): string {
  return count === 1 ? '1 pod' : `${count} pods`;
}
