// The second Deployment of a pool: a release on trial, one that cannot start, or another broker's.
import { GROUP } from '../api/names.ts';
import { buildDeployment, type DeploymentManifest } from './deployment.ts';
import type { PoolInput, Runtime } from './pool-input.ts';

/** On its pods. They have the pool's label too, so its budget and NetworkPolicies cover them. */
export const NEXT_LABEL = `${GROUP}/next`;
/** On the pod of a release on trial: the how-manieth of that trial it is. */
export const TRIAL_POD_ANNOTATION = `${GROUP}/trial-pod`;

export function nextDeploymentName(pool: { name: string }): string {
  return `${pool.name}-celery-next`;
}

export function buildNextDeployment(
  pool: PoolInput,
  runtime: Runtime,
  replicas: number,
  trialPod: number | undefined,
): DeploymentManifest {
  const isOnTrial = trialPod !== undefined;
  const { metadata, spec, ...type } = buildDeployment({ ...pool, isOnTrial }, runtime, replicas);
  const { labels, annotations } = spec.template.metadata ?? {};
  const next = { [NEXT_LABEL]: 'true' };
  return {
    ...type,
    metadata: { ...metadata, name: nextDeploymentName(pool) },
    spec: {
      ...spec,
      selector: { matchLabels: { ...spec.selector.matchLabels, ...next } },
      // The first Deployment has the capacity, so a pod need not wait for its successor.
      strategy: { type: 'RollingUpdate', rollingUpdate: { maxSurge: '25%', maxUnavailable: 1 } },
      template: {
        ...spec.template,
        metadata: {
          ...spec.template.metadata,
          labels: { ...labels, ...next },
          annotations: {
            ...annotations,
            ...(isOnTrial && { [TRIAL_POD_ANNOTATION]: String(trialPod) }),
          },
        },
      },
    },
  };
}
