import type { V1Volume } from '@kubernetes/client-node';
import type { PoolIdentity, Runtime } from './pool-input.ts';
import { PROBE_ITEMS, probeConfigMapName } from './probe-config-map.ts';
import { queuesConfigMapName } from './queues-config-map.ts';

export const PROBE_VOLUME = 'celery-operator-probe';
export const QUEUES_VOLUME = 'celery-operator-queues';
export const RUN_VOLUME = 'celery-operator-run';

export function buildVolumes(pool: PoolIdentity, { probe }: Runtime): V1Volume[] {
  return [
    {
      name: PROBE_VOLUME,
      configMap: { name: probeConfigMapName(pool, probe.hash), items: PROBE_ITEMS },
    },
    // It exists only once a queue has been paused or declared.
    { name: QUEUES_VOLUME, configMap: { name: queuesConfigMapName(pool), optional: true } },
    // In memory, since the cluster autoscaler will not remove a node whose pods use its disk.
    { name: RUN_VOLUME, emptyDir: { medium: 'Memory', sizeLimit: '16Mi' } },
  ];
}
