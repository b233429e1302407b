import { DELETION_COST_ANNOTATION, type WorkerPod } from '../../fleet/cache/worker-pod.ts';
import type { WorkerReports } from '../../fleet/workers/reports.ts';
import type { WorkerState } from '../../protocol/worker-state.ts';
import type { PodAnnotator } from './annotate-pods.ts';

const HIGHEST_COST = 2 ** 31 - 1;

/**
 * Idle pods go first, then those that only hold tasks, then unknown ones, then the least busy.
 * A second of age weighs as much as a task, since the policy keeps a pod for a long task's sake.
 */
export function deletionCost(state: WorkerState | undefined): number {
  if (!state?.worker) return 500;
  let running = 0;
  let ageMs = 0;
  let holdsTasks = false;
  for (const queue of state.queues) {
    running += queue.running;
    ageMs = Math.max(ageMs, Math.round(queue.runningMs / Math.max(queue.running, 1)));
    holdsTasks ||= queue.reserved + queue.rateLimited + queue.due.length > 0;
  }
  return Math.min(running * 1000 + ageMs + (holdsTasks ? 100 : 0), HIGHEST_COST);
}

/** Tells the ReplicaSet which pods to remove. It is a hint: the drain covers a wrong choice. */
export function markDeletionCosts(
  annotator: PodAnnotator,
  reports: WorkerReports,
  pods: WorkerPod[],
): Promise<void> {
  return annotator.annotate(pods, DELETION_COST_ANNOTATION, (pod) => {
    const cost = deletionCost(reports.liveState(pod));
    return pod.sidecar && cost !== pod.deletionCost ? String(cost) : undefined;
  });
}
