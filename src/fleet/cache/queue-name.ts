import type { QueueSpec } from '../../api/queue.ts';
import { keyOf, type KubeObject } from '../../kube/types.ts';
import { queueKey } from '../queues/queue-index.ts';
import type { Resource } from './resource.ts';

export function celeryName({ metadata }: KubeObject, spec: QueueSpec): string {
  return spec.name ?? metadata.name;
}

export function queueKeyOf(resource: Resource<QueueSpec, unknown>): string {
  const { metadata, spec } = resource;
  if (!spec.ok) return '';
  const brokerKey = keyOf({ namespace: metadata.namespace, name: spec.value.broker });
  return queueKey(brokerKey, celeryName(resource, spec.value));
}
