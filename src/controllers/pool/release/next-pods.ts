// Pure: what a pool's second Deployment is for just now.
import { allowsSurge } from '../../../api/pool.ts';
import type { Observed } from '../visit.ts';
import type { NextPods } from './next-deployment.ts';

/** `replicas` is the size that the pool's work needs. "AsItIs" leaves it alone. */
export function nextPods(observed: Observed, replicas: number): NextPods | 'AsItIs' | undefined {
  const { spec, wanted, deployment, next, release } = observed;
  const { rollout, newest, move } = release;
  if (!wanted || !newest) return 'AsItIs';
  if (move) return allowsSurge(spec) ? { wanted, replicas } : undefined;

  if (rollout?.held === 'OnTrial' || rollout?.held === 'CannotStart') {
    const { trialPod, paused } = spec.scaling;
    const waitsForWork = (paused || trialPod === 'Never') && !next;
    if (replicas === 0 && (spec.replicas !== undefined || waitsForWork)) return undefined;
    return {
      wanted: newest,
      replicas: 1,
      trialPod: rollout.held === 'OnTrial' ? rollout.trial?.pods : undefined,
    };
  }
  // After a move, its pods work until the first Deployment's have started.
  const hasTakenOver = deployment?.specHash === wanted.hash && deployment.isRolledOut;
  const isWorking =
    next?.specHash === wanted.hash && observed.pods.some((pod) => pod.isNext && !pod.trialPod);
  return isWorking && !hasTakenOver ? 'AsItIs' : undefined;
}
