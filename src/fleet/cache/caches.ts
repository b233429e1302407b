import type { V1LabelSelector, V1PodDisruptionBudget } from '@kubernetes/client-node';
import type { z } from 'zod';
import { brokerKind, type BrokerSpec, type BrokerStatus } from '../../api/broker.ts';
import type { Kind } from '../../api/kind.ts';
import { POOL_LABEL } from '../../api/names.ts';
import { poolKind, type DeclaredPool, type PoolStatus } from '../../api/pool.ts';
import { queueKind, type QueueSpec, type QueueStatus } from '../../api/queue.ts';
import { scheduleKind, type ScheduleSpec } from '../../api/schedule.ts';
import type { ScheduleStatus } from '../../api/schedule-status.ts';
import { Informer, type InformerOptions } from '../../kube/informer.ts';
import {
  CONFIG_MAPS,
  DEPLOYMENTS,
  DISRUPTION_BUDGETS,
  keyOf,
  nameOf,
  PODS,
  type KubeObject,
  type Stored,
} from '../../kube/types.ts';
import { nextDeploymentName } from '../../manifests/next-deployment.ts';
import { readDeployment, UPGRADING, type Deployment, type RawDeployment } from './deployment.ts';
import { foreignEdits } from './foreign-edits.ts';
import { queueKeyOf } from './queue-name.ts';
import {
  fingerprintOf,
  leanMetadata,
  readResource,
  resourceType,
  type RawResource,
  type Resource,
} from './resource.ts';
import { readPod, type RawPod, type WorkerPod } from './worker-pod.ts';

export type BrokerResource = Resource<BrokerSpec, BrokerStatus>;
export type QueueResource = Resource<QueueSpec, QueueStatus>;
export type PoolResource = Resource<DeclaredPool, PoolStatus>;
export type ScheduleResource = Resource<ScheduleSpec, ScheduleStatus>;

export type RawBudget = Stored<V1PodDisruptionBudget>;
export type Budget = KubeObject & {
  fingerprint: string;
  foreignEdits: string[];
  selector?: V1LabelSelector;
};

export interface Caches {
  brokers: Informer<BrokerResource, RawResource>;
  /** Grouped by queueKey. */
  queues: Informer<QueueResource, RawResource>;
  /** Grouped by their broker's key. */
  pools: Informer<PoolResource, RawResource>;
  schedules: Informer<ScheduleResource, RawResource>;
  /** Those that roll for an upgrade are in the group UPGRADING. */
  deployments: Informer<Deployment, RawDeployment>;
  /** Everyone's, since two for one pod block every eviction. Grouped by their namespace. */
  budgets: Informer<Budget, RawBudget>;
  /** Grouped by their pool's key. */
  configMaps: Informer<KubeObject>;
  /** Grouped by their pool's key. */
  pods: Informer<WorkerPod, RawPod>;
}

export type CacheOptions = Pick<
  InformerOptions<never, never>,
  'client' | 'clock' | 'log' | 'namespaces' | 'labelSelector'
>;

/** The label selector chooses among our own kinds. */
export function createCaches(options: CacheOptions): Caches {
  // Of the larger kinds, only what carries a pool's label is cached, however large the cluster is.
  const owned = { ...options, labelSelector: POOL_LABEL };
  return {
    brokers: resourceCache(options, brokerKind),
    queues: resourceCache(options, queueKind, queueKeyOf),
    pools: resourceCache(options, poolKind, brokerKeyOf),
    schedules: resourceCache(options, scheduleKind),
    deployments: new Informer<Deployment, RawDeployment>({
      ...owned,
      type: DEPLOYMENTS,
      trim: readDeployment,
      groupBy: ({ upgradingSince }) => (upgradingSince === undefined ? '' : UPGRADING),
    }),
    budgets: new Informer({
      ...options,
      labelSelector: undefined,
      type: DISRUPTION_BUDGETS,
      trim: readBudget,
      groupBy: ({ metadata }) => metadata.namespace,
    }),
    configMaps: new Informer<KubeObject>({
      ...owned,
      type: CONFIG_MAPS,
      metadataOnly: true,
      trim: ({ metadata }) => ({ metadata: leanMetadata(metadata) }),
      groupBy: poolKeyOf,
    }),
    pods: new Informer<WorkerPod, RawPod>({
      ...owned,
      type: PODS,
      trim: readPod,
      groupBy: poolKeyOf,
    }),
  };
}

export function allCaches(caches: Caches): Caches[keyof Caches][] {
  return Object.values(caches) as Caches[keyof Caches][];
}

/** The key of the pool whose label the object carries. */
export function poolKeyOf({ metadata }: KubeObject): string {
  return keyOf({ namespace: metadata.namespace, name: metadata.labels?.[POOL_LABEL] ?? '' });
}

export function brokerKeyOf({ metadata, spec }: Resource<{ broker: string }, unknown>): string {
  return keyOf({ namespace: metadata.namespace, name: spec.ok ? spec.value.broker : '' });
}

/** A pool's pods, without those whose containers have stopped for good. */
export function podsOf({ pods }: Caches, poolKey: string): WorkerPod[] {
  return pods.inGroup(poolKey).filter((pod) => !pod.ended);
}

/** It exists only during a trial, while a template cannot start, or in a move to another broker. */
export function nextDeploymentOf({ deployments }: Caches, poolKey: string): Deployment | undefined {
  const pool = nameOf(poolKey);
  const found = deployments.get(keyOf({ ...pool, name: nextDeploymentName(pool) }));
  return found && poolKeyOf(found) === poolKey ? found : undefined;
}

/** Of both its Deployments. */
export function desiredReplicasOf(caches: Caches, poolKey: string): number {
  const [first, next] = [caches.deployments.get(poolKey), nextDeploymentOf(caches, poolKey)];
  return (first?.replicas ?? 0) + (next?.replicas ?? 0);
}

export function readBudget({ metadata, spec }: RawBudget): Budget {
  return {
    metadata: leanMetadata(metadata),
    fingerprint: fingerprintOf(metadata, spec),
    foreignEdits: foreignEdits(metadata),
    selector: spec?.selector,
  };
}

function resourceCache<Spec extends z.ZodType, Status extends z.ZodType>(
  options: CacheOptions,
  kind: Kind<Spec, Status>,
  groupBy?: (resource: Resource<z.output<Spec>, z.output<Status>>) => string,
): Informer<Resource<z.output<Spec>, z.output<Status>>, RawResource> {
  const trim = (raw: RawResource): Resource<z.output<Spec>, z.output<Status>> =>
    readResource(kind, raw);
  return new Informer({ ...options, type: resourceType(kind), trim, groupBy });
}
