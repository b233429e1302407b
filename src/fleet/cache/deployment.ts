import type { V1Deployment } from '@kubernetes/client-node';
import { GROUP } from '../../api/names.ts';
import { hashOf } from '../../json/json.ts';
import type { KubeObject, Stored } from '../../kube/types.ts';
import { SPEC_HASH_ANNOTATION } from '../../manifests/pod-template.ts';
import type { Reason } from '../../reasons/catalogue.ts';
import { foreignEdits } from './foreign-edits.ts';
import { fingerprintOf, leanMetadata } from './resource.ts';

export type RawDeployment = Stored<V1Deployment>;

/** On a Deployment that rolls for a release of the operator: since when. */
export const UPGRADING_ANNOTATION = `${GROUP}/upgrading-since`;
/** The cache's group of those. */
export const UPGRADING = 'upgrading';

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
  upgradingSince?: number;
  /** Pods of its template work, and any others are on their way out. */
  isRolledOut: boolean;
  /** Why its pods cannot be made, or do not come up. */
  failure?: { reason: Reason; message: string };
}

export function readDeployment({ metadata, spec, status }: RawDeployment): Deployment {
  const { replicas = 0, ...shape } = spec ?? {};
  const current = status?.observedGeneration === metadata.generation;
  const refused = status?.conditions?.find((c) => c.type === 'ReplicaFailure');
  const stuck = status?.conditions?.find((c) => c.reason === 'ProgressDeadlineExceeded');
  const { replicas: all = 0, updatedReplicas = 0, availableReplicas = 0 } = status ?? {};
  return {
    metadata: leanMetadata(metadata),
    replicas,
    fingerprint: fingerprintOf(metadata, shape),
    specHash: spec?.template.metadata?.annotations?.[SPEC_HASH_ANNOTATION],
    strategyHash: hashOf(spec?.strategy ?? {}),
    foreignEdits: foreignEdits(metadata),
    restartedAt: spec?.template.metadata?.annotations?.['kubectl.kubernetes.io/restartedAt'],
    upgradingSince: Date.parse(metadata.annotations?.[UPGRADING_ANNOTATION] ?? '') || undefined,
    // Not that all are available, which a pool that keeps growing may never be.
    isRolledOut: current && all === updatedReplicas && (availableReplicas > 0 || replicas === 0),
    failure:
      (refused && { reason: 'PodsRefused', message: refused.message ?? '' }) ??
      (current && stuck ? { reason: 'RolloutStuck', message: stuck.message ?? '' } : undefined),
  };
}
