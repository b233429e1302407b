// Pods that a Deployment counts, though they will take no task.
import { allowsSurge, type PoolSpec } from '../../api/pool.ts';
import type { WorkerPod } from '../../fleet/cache/worker-pod.ts';
import type { WorkerReports } from '../../fleet/workers/reports.ts';

/** A worker's word that it drains can come before the API server's that its pod is going. */
const DRAIN_PATIENCE_MS = 10_000;

/** A node that is only cut off from the API server still works, and its sidecars say so. */
export function isLost(pod: WorkerPod, reports: WorkerReports): boolean {
  return pod.nodeLost && reports.liveState(pod) === undefined;
}

/**
 * The pods to run in place of those that are lost, which Kubernetes replaces only after five
 * minutes, and of those whose worker drains in a pod that stays, as after a failed liveness check.
 */
export function countStandIns(spec: PoolSpec, pods: WorkerPod[], reports: WorkerReports): number {
  // A pool that must not have an extra pod in a rollout gets none for this either.
  if (spec.scaling.paused || !allowsSurge(spec)) return 0;
  return pods.filter((pod) => {
    const { drain, now = 0, phase } = reports.liveState(pod) ?? {};
    const drains = phase === 'Draining' && drain && now - drain.startedAt >= DRAIN_PATIENCE_MS;
    return !pod.terminating && (drains || isLost(pod, reports));
  }).length;
}
