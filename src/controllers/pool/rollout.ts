// Whether a pool's template is known to start.
import type { PoolSpec, PoolStatus } from '../../api/pool.ts';
import type { WorkerPod } from '../../fleet/cache/worker-pod.ts';
import { PROBE_PATIENCE_MS, type WorkerPhase } from '../../protocol/worker-state.ts';

export type Rollout = NonNullable<PoolStatus['rollout']>;

export interface RolloutEvidence {
  templateHash: string;
  /** Which spec the pool's Deployment has. Absent: there is none. */
  deployed?: 'present' | 'earlier';
  /** A pod of the present spec is ready, or a worker of it has reported. */
  hasRun: boolean;
  /** One does not start. */
  isFailing: boolean;
  /** Only a worker can show that it uses the pool's broker. */
  hasUncheckedBroker?: boolean;
}

/**
 * When a ready pod proves its template. A sidecar that has never heard from a probe lets its pod be
 * ready, and so a container that keeps exiting is ready for a moment at each start.
 */
export function provesAt(pod: WorkerPod, phase: WorkerPhase | undefined): number {
  if (pod.unready) return Infinity;
  const hasSpoken = phase !== undefined && phase !== 'NoProbe' && phase !== 'Starting';
  if (hasSpoken || !pod.workerEnded) return 0;
  return (pod.workerRunningSince ?? Infinity) + PROBE_PATIENCE_MS;
}

export function advanceRollout(before: Rollout | undefined, evidence: RolloutEvidence): Rollout {
  const { templateHash, hasRun, isFailing, hasUncheckedBroker } = evidence;
  if (hasRun) return { templateHash, state: 'Proven' };
  const rollout = before?.templateHash === templateHash ? before : begin(before, evidence);
  const isInDoubt = isFailing || hasUncheckedBroker;
  return rollout.state === 'Untried' && isInDoubt ? { templateHash, state: 'Trying' } : rollout;
}

function begin(before: Rollout | undefined, { templateHash, deployed }: RolloutEvidence): Rollout {
  if (!before || !deployed) {
    return { templateHash, state: deployed === 'earlier' ? 'Trying' : 'Untried' };
  }
  const { previousHash, previousState } =
    before.state === 'Trying'
      ? before
      : { previousHash: before.templateHash, previousState: before.state };
  // Going back from a bad template needs no second trial.
  if (templateHash === previousHash && previousState) return { templateHash, state: previousState };
  return { templateHash, state: 'Trying', previousHash, previousState };
}

/** Whether the pool is not done until a pod of its template is ready. */
export function awaitsReadyPod(rollout: Rollout | undefined, { scaling }: PoolSpec): boolean {
  return (
    rollout?.state === 'Trying' || (rollout?.state === 'Untried' && scaling.trialPod === 'Always')
  );
}

/** Whether it keeps one pod for that, even with no work. */
export function wantsTrialPod(rollout: Rollout | undefined, spec: PoolSpec): boolean {
  return spec.scaling.trialPod !== 'Never' && awaitsReadyPod(rollout, spec);
}
