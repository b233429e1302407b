import type { V1DeploymentSpec, V1DeploymentStrategy } from '@kubernetes/client-node';
import type { PoolSpec } from '../api/pool.ts';
import { buildPodTemplate } from './pod-template.ts';
import {
  ownedMetadata,
  podSelector,
  type OwnedMetadata,
  type PoolInput,
  type Runtime,
} from './pool-input.ts';

export interface DeploymentManifest {
  apiVersion: string;
  kind: string;
  metadata: OwnedMetadata;
  spec: V1DeploymentSpec;
}

export function buildDeployment(
  pool: PoolInput,
  runtime: Runtime,
  replicas: number,
): DeploymentManifest {
  return {
    apiVersion: 'apps/v1',
    kind: 'Deployment',
    metadata: ownedMetadata(pool, pool.spec.commonMetadata),
    spec: {
      replicas,
      selector: podSelector(pool),
      // An old ReplicaSet is no way back: the pool's own template would be put back at once.
      revisionHistoryLimit: 1,
      strategy: buildStrategy(pool.spec.strategy),
      template: buildPodTemplate(pool, runtime),
    },
  };
}

export function buildStrategy({
  type,
  rollingUpdate,
}: PoolSpec['strategy'] = {}): V1DeploymentStrategy {
  if (type === 'Recreate') return { type };
  const maxSurge = rollingUpdate?.maxSurge ?? '25%';
  const canSurge = Number.parseInt(String(maxSurge), 10) > 0;
  const maxUnavailable = rollingUpdate?.maxUnavailable ?? (canSurge ? 0 : 1);
  return { type: 'RollingUpdate', rollingUpdate: { maxSurge, maxUnavailable } };
}
