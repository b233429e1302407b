import { POOL_LABEL } from '../../api/names.ts';
import type { PoolStatus } from '../../api/pool.ts';
import { desiredReplicasOf, podsOf, type Caches } from '../../fleet/cache/caches.ts';
import type { Decision } from '../../scaling/decide.ts';
import type { Applied, Observed } from './visit.ts';

/** The fields of a pool's status that say how it stands now. */
export function presentStatus(
  caches: Caches,
  { resource, key, shape, directives }: Observed,
  decision: Decision,
  { deployment }: Applied,
): PoolStatus {
  const all = podsOf(caches, key);
  const staying = all.filter((pod) => !pod.terminating);
  const paused = shape.queues.filter((queue) => directives.get(queue)?.paused);
  const note = paused.length > 0 ? `; paused: ${paused.join(', ')}` : '';
  const { capacity } = decision;
  return {
    replicas: staying.length,
    readyReplicas: staying.filter((pod) => pod.readySince !== undefined).length,
    desiredReplicas: desiredReplicasOf(caches, key),
    drainingReplicas: all.length - staying.length,
    selector: `${POOL_LABEL}=${resource.metadata.name}`,
    queues: shape.queues,
    slots: capacity && {
      inUse: capacity.inUse,
      open: capacity.open,
      capacity: capacity.total,
      limitedBy: capacity.limitedBy,
    },
    reason: deployment && decision.reason + note,
  };
}
