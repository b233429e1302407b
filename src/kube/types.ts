import type { V1ObjectMeta } from '@kubernetes/client-node';

/** A generated Kubernetes type as it is on the wire, where times are strings. */
export type Wire<T> = T extends Date
  ? string
  : T extends (infer Item)[]
    ? Wire<Item>[]
    : T extends object
      ? { [Key in keyof T]: Wire<T[Key]> }
      : T;

/** The metadata of a namespaced object that the API server has stored. */
export type Metadata = Wire<V1ObjectMeta> & {
  name: string;
  namespace: string;
  uid: string;
  resourceVersion: string;
  creationTimestamp: string;
};

export interface KubeObject {
  metadata: Metadata;
}

export type Stored<T> = Omit<Wire<T>, 'metadata'> & KubeObject;

export interface ResourceType {
  apiVersion: string;
  kind: string;
  plural: string;
}

export interface ObjectName {
  namespace: string;
  name: string;
}

export const CONFIG_MAPS = { apiVersion: 'v1', kind: 'ConfigMap', plural: 'configmaps' };
export const EVENTS = { apiVersion: 'v1', kind: 'Event', plural: 'events' };
export const PODS = { apiVersion: 'v1', kind: 'Pod', plural: 'pods' };
export const SECRETS = { apiVersion: 'v1', kind: 'Secret', plural: 'secrets' };
export const DEPLOYMENTS = { apiVersion: 'apps/v1', kind: 'Deployment', plural: 'deployments' };
export const STATEFUL_SETS = { apiVersion: 'apps/v1', kind: 'StatefulSet', plural: 'statefulsets' };
export const AUTOSCALERS = {
  apiVersion: 'autoscaling/v2',
  kind: 'HorizontalPodAutoscaler',
  plural: 'horizontalpodautoscalers',
};
export const NAMESPACES = { apiVersion: 'v1', kind: 'Namespace', plural: 'namespaces' };
export const LEASES = { apiVersion: 'coordination.k8s.io/v1', kind: 'Lease', plural: 'leases' };
export const DISRUPTION_BUDGETS = {
  apiVersion: 'policy/v1',
  kind: 'PodDisruptionBudget',
  plural: 'poddisruptionbudgets',
};

/** The key of an object in caches and work queues. */
export function keyOf({ namespace, name }: ObjectName): string {
  return `${namespace}/${name}`;
}

export function nameOf(key: string): ObjectName {
  const slash = key.indexOf('/');
  return { namespace: key.slice(0, slash), name: key.slice(slash + 1) };
}

export function resourcePath(type: ResourceType, namespace?: string, name?: string): string {
  return [
    type.apiVersion.includes('/') ? '/apis' : '/api',
    type.apiVersion,
    ...(namespace === undefined ? [] : ['namespaces', encodeURIComponent(namespace)]),
    type.plural,
    ...(name === undefined ? [] : [encodeURIComponent(name)]),
  ].join('/');
}
