import { countDue } from '../../protocol/counts.ts';
import type { QueueDepth } from '../../protocol/queue-depth.ts';
import type { WorkerState } from '../../protocol/worker-state.ts';

export interface QueueCounts {
  ready?: number;
  reserved: number;
  running: number;
  scheduled: number;
}

/** Where a queue's tasks are, in the broker and in the workers together. */
export function countTasks(
  queue: string,
  depth: QueueDepth | undefined,
  workers: WorkerState[],
): QueueCounts {
  const counts = {
    ready: depth && depth.ready + depth.stranded,
    reserved: 0,
    running: 0,
    scheduled: depth ? countDue(depth.due) + depth.probablyDeferred : 0,
  };
  for (const held of workers.flatMap((worker) => worker.queues)) {
    if (held.name !== queue) continue;
    counts.reserved += held.reserved + held.rateLimited;
    counts.running += held.running;
    counts.scheduled += countDue(held.due);
  }
  return counts;
}

/** Whether the broker has any message of the queue, also one that a worker has yet to acknowledge. */
export function holdsMessages(depth: QueueDepth): boolean {
  return waitingIn(depth) + depth.unacked > 0;
}

/** The messages that only a worker can move on. */
export function waitingIn({ ready, stranded, probablyDeferred, due }: QueueDepth): number {
  return ready + stranded + probablyDeferred + countDue(due);
}

/** Whether the worker is set to take from the queue, and has not paused it. */
export function takesFrom({ worker }: WorkerState, queue: string): boolean {
  return worker?.queues.includes(queue) === true && !worker.setup?.paused.includes(queue);
}
