import type { PoolSpec } from '../../api/pool.ts';
import type { Deployment } from '../../fleet/cache/deployment.ts';
import type { WorkerPod } from '../../fleet/cache/worker-pod.ts';
import {
  notReady,
  progressing,
  ready,
  stalled,
  warningFinding,
  type Finding,
  type Warning,
} from '../../kube/conditions.ts';
import { worthShowing } from './warnings.ts';

export interface PoolSituation {
  spec: PoolSpec;
  /** Why the API server refuses the pool's objects. */
  refusal?: string;
  /** The reason and message of a queue that cannot be read. */
  brokerFailure?: [string, string];
  deployment?: Deployment;
  /** Those that are not on their way out. */
  pods: WorkerPod[];
  replicas: number;
  learningQueues: boolean;
  warnings: Warning[];
}

/** Ordinary scaling leaves a pool ready, so that the condition changes only with real news. */
export function poolFindings(situation: PoolSituation): Finding[] {
  const anyReady = situation.pods.some((pod) => pod.readySince !== undefined);
  const trouble = podTrouble(situation.pods);
  const warnings = [...(anyReady && trouble ? [trouble] : []), ...situation.warnings];
  const warning = warningFinding(worthShowing(situation.spec, warnings));
  return [...readiness(situation, anyReady, trouble), warning];
}

function readiness(
  situation: PoolSituation,
  anyReady: boolean,
  trouble: Warning | undefined,
): Finding[] {
  const { spec, refusal, brokerFailure, deployment, replicas, learningQueues } = situation;
  if (refusal !== undefined) {
    return stalled('TemplateRefused', `The API server refuses spec.template: ${refusal}`);
  }
  if (brokerFailure) return [notReady(...brokerFailure)];
  if (replicas > 0 && deployment?.failure) {
    return [notReady(deployment.failure.reason, deployment.failure.message)];
  }
  if (!anyReady && trouble) return [notReady(trouble.reason, trouble.message)];
  if (learningQueues && replicas > 0) {
    return progressing('LearningQueues', 'Waiting for a worker to say which queues it takes');
  }
  if (!anyReady && replicas > 0 && (spec.replicas ?? spec.scaling.minReplicas) > 0) {
    return progressing('Starting', 'Waiting for a worker to start');
  }
  return [ready('Reconciled', 'The pool works as specified')];
}

function podTrouble(pods: WorkerPod[]): Warning | undefined {
  // Always the same pod, so that the message holds still.
  const byName = pods.toSorted((a, b) => (a.metadata.name < b.metadata.name ? -1 : 1));
  const pod = byName.find(({ trouble }) => trouble);
  if (!pod?.trouble) return undefined;
  return {
    reason: pod.trouble.reason,
    message: `Pod ${pod.metadata.name}: ${pod.trouble.message}`,
  };
}
