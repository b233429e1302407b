// A queue and its pods, second by second. Every contender gets the same ideal workers: they take a
// task only when a slot is free, and finish their tasks before they go. So only sizing is compared.

import { Pod, type Slot } from './pod.ts';
import type { Task } from './workloads.ts';

export interface World {
  time: number;
  replicas: number;
  waiting: number;
  pods: readonly Pod[];
}

export type Scaler = (world: World) => number;

export interface Conditions {
  startSeconds: number;
  targetWaitSeconds: number;
  minReplicas: number;
  maxReplicas: number;
  /** The slots that a pod can grow to within its limits. Absent: it cannot grow. */
  mostSlots?: number;
  seconds: number;
}

export interface Outcome {
  /** The share of tasks that started within the target. */
  onTime: number;
  /** From creation to exit, so starting and draining are paid for. */
  podSeconds: number;
  changesPerHour: number;
}

export function simulate(tasks: readonly Task[], scaler: Scaler, conditions: Conditions): Outcome {
  const { startSeconds, targetWaitSeconds, mostSlots, seconds } = conditions;
  let pods: Pod[] = [];
  let [replicas, created, arrived, started, onTime, podSeconds, changes] = [0, 0, 0, 0, 0, 0, 0];

  for (let time = 0; time < seconds; time++) {
    while (arrived < tasks.length && tasks[arrived]!.arrival <= time) arrived++;
    for (const pod of pods) pod.advanceTo(time);
    const wanted = scaler({ time, replicas, waiting: arrived - started, pods });
    if (wanted !== replicas) changes++;
    for (; replicas < wanted; replicas++)
      pods.push(new Pod(created++, time, startSeconds, mostSlots));
    for (; replicas > wanted; replicas--) leastBusy(pods).terminating = true;
    if (pods.some(hasExited)) pods = pods.filter((pod) => !hasExited(pod));
    podSeconds += pods.length;
    let unplaced = arrived - started;
    for (const pod of pods) unplaced = pod.resize(time, unplaced);

    for (; started < tasks.length; started++) {
      const task = tasks[started]!;
      const startedAt = startBefore(time + 1, task, pods);
      if (startedAt === undefined) break;
      if (startedAt - task.arrival <= targetWaitSeconds) onTime++;
    }
  }
  // The last few tasks had no time to be late.
  const judged = Math.max(
    started,
    tasks.findLastIndex((task) => task.arrival < seconds - targetWaitSeconds) + 1,
  );
  return { onTime: onTime / judged, podSeconds, changesPerHour: (changes * 3600) / seconds };
}

function hasExited(pod: Pod): boolean {
  return pod.terminating && pod.running === 0;
}

function leastBusy(pods: readonly Pod[]): Pod {
  return pods
    .filter((pod) => !pod.terminating)
    .reduce((best, pod) => (pod.runningSeconds <= best.runningSeconds ? pod : best));
}

/** Gives the task to the slot that has been free longest, as a broker takes consumers in turn. */
function startBefore(limit: number, task: Task, pods: readonly Pod[]): number | undefined {
  if (task.arrival >= limit) return undefined;
  let owner: Pod | undefined;
  let first: Slot | undefined;
  let freeAt = limit;
  for (const pod of pods) {
    if (pod.terminating) continue;
    for (const slot of pod.slots) {
      if (slot.freeAt >= freeAt) continue;
      owner = pod;
      first = slot;
      freeAt = slot.freeAt;
    }
  }
  if (!owner || !first) return undefined;
  owner.release(first);
  first.busy = true;
  first.startedAt = Math.max(first.freeAt, task.arrival);
  first.freeAt = first.startedAt + task.runtime;
  return first.startedAt;
}
