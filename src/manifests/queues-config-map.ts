import type { CommonMetadata } from '../api/common-metadata.ts';
import { canonicalJson } from '../json/json.ts';
import { DIRECTIVES_FILE, type QueueDirectives } from '../protocol/queue-directives.ts';
import { ownedMetadata, type OwnedMetadata, type PoolIdentity } from './pool-input.ts';

export function queuesConfigMapName(pool: PoolIdentity): string {
  return `${pool.name}-celery-queues`;
}

export function buildQueuesConfigMap(
  pool: PoolIdentity,
  common: CommonMetadata | undefined,
  directives: QueueDirectives,
): { metadata: OwnedMetadata } & Record<string, unknown> {
  const metadata = ownedMetadata(pool, common, queuesConfigMapName(pool));
  // Workers follow this file as they run. A pause must not restart them.
  metadata.annotations = { ...metadata.annotations, 'reloader.stakater.com/ignore': 'true' };
  return {
    apiVersion: 'v1',
    kind: 'ConfigMap',
    metadata,
    data: { [DIRECTIVES_FILE]: canonicalJson(directives) },
  };
}
