import type { V1Deployment } from '@kubernetes/client-node';
import { hashOf } from '../../json/json.ts';
import type { KubeObject, Stored } from '../../kube/types.ts';
import { SPEC_HASH_ANNOTATION } from '../../manifests/pod-template.ts';
import { foreignEdits } from './foreign-edits.ts';
import { fingerprintOf, leanMetadata } from './resource.ts';

export type RawDeployment = Stored<V1Deployment>;

/** The little that the operator needs of a Deployment. */
export interface Deployment extends KubeObject {
  replicas: number;
  /** Changes with any edit but one of the size. */
  fingerprint: string;
  /** Of the spec that its template was made from. */
  specHash?: string;
  strategyHash: string;
  foreignEdits: string[];
  /** Set by `kubectl rollout restart`. */
  restartedAt?: string;
  /** Why its pods cannot be made, or do not come up. */
  failure?: { reason: string; message: string };
}

export function readDeployment({ metadata, spec, status }: RawDeployment): Deployment {
  const { replicas = 0, ...shape } = spec ?? {};
  const current = status?.observedGeneration === metadata.generation;
  const refused = status?.conditions?.find((c) => c.type === 'ReplicaFailure');
  const stuck = status?.conditions?.find((c) => c.reason === 'ProgressDeadlineExceeded');
  return {
    metadata: leanMetadata(metadata),
    replicas,
    fingerprint: fingerprintOf(metadata, shape),
    specHash: spec?.template.metadata?.annotations?.[SPEC_HASH_ANNOTATION],
    strategyHash: hashOf(spec?.strategy ?? {}),
    foreignEdits: foreignEdits(metadata),
    restartedAt: spec?.template.metadata?.annotations?.['kubectl.kubernetes.io/restartedAt'],
    failure:
      (refused && { reason: 'PodsRefused', message: refused.message ?? '' }) ??
      (current && stuck ? { reason: 'RolloutStuck', message: stuck.message ?? '' } : undefined),
  };
}
