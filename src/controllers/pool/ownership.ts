import { MANAGED_BY_LABEL, OPERATOR_NAME, POOL_LABEL } from '../../api/names.ts';
import type { KubeObject } from '../../kube/types.ts';
import type { PoolIdentity } from '../../manifests/pool-input.ts';

/** Ours, or ours to take back: what `kubectl delete --cascade=orphan` left still has our labels. */
export function belongsTo(pool: PoolIdentity, { metadata }: KubeObject): boolean {
  const controller = metadata.ownerReferences?.find((owner) => owner.controller);
  if (controller) return controller.uid === pool.uid;
  const { labels = {} } = metadata;
  return labels[POOL_LABEL] === pool.name && labels[MANAGED_BY_LABEL] === OPERATOR_NAME;
}

/**
 * Makes an apply fail with 409 unless it meets the very object that was found to be ours, or,
 * where none was found, no object at all. No stored object has resource version 1, and the API
 * server ignores the version when it creates one.
 */
export function guarded<T extends { metadata: object }>(manifest: T, found?: KubeObject): T {
  const guard = found ? { uid: found.metadata.uid } : { resourceVersion: '1' };
  return { ...manifest, metadata: { ...manifest.metadata, ...guard } };
}
