import type { V1ObjectMeta } from '@kubernetes/client-node';
import { configuresWorkers, type BrokerSpec } from '../api/broker.ts';
import type { CommonMetadata } from '../api/common-metadata.ts';
import { API_VERSION, MANAGED_BY_LABEL, OPERATOR_NAME, POOL_LABEL } from '../api/names.ts';
import { poolKind, type PoolSpec } from '../api/pool.ts';
import { hashOf } from '../json/json.ts';

export interface PoolIdentity {
  namespace: string;
  name: string;
  uid: string;
}

/** What the user has asked for. */
export interface PoolInput extends PoolIdentity {
  spec: PoolSpec;
  broker: BrokerSpec;
  /** When the contents of the broker's Secrets last changed. */
  secretsRotatedAt?: string;
  /** A hash of the definitions of those of its queues that are declared. */
  definitions?: string;
  /** It is no part of either hash, so a trial's pod proves the template for the others. */
  isOnTrial?: boolean;
}

/** What a release of the operator brings to a pod. */
export interface Runtime {
  sidecarImage: string;
  sidecarImagePullPolicy?: string;
  sidecarPullSecrets?: string[];
  probe: { hash: string };
  /** See POD_LAYOUT. */
  podLayout: number;
}

export type OwnedMetadata = Pick<V1ObjectMeta, 'labels' | 'annotations' | 'ownerReferences'> & {
  namespace: string;
  name: string;
};

export function ownedMetadata(
  pool: PoolIdentity,
  common: CommonMetadata | undefined,
  name = pool.name,
): OwnedMetadata {
  return {
    namespace: pool.namespace,
    name,
    labels: { ...common?.labels, [POOL_LABEL]: pool.name, [MANAGED_BY_LABEL]: OPERATOR_NAME },
    ...(common?.annotations && { annotations: common.annotations }),
    ownerReferences: [
      {
        apiVersion: API_VERSION,
        kind: poolKind.kind,
        name: pool.name,
        uid: pool.uid,
        controller: true,
        blockOwnerDeletion: true,
      },
    ],
  };
}

export function podSelector(pool: PoolIdentity): { matchLabels: Record<string, string> } {
  return { matchLabels: { [POOL_LABEL]: pool.name } };
}

/** Changes when, and only when, the user has changed something that shapes the pods. */
export function specHash({ spec, broker, secretsRotatedAt, definitions }: PoolInput): string {
  return hashOf({
    ...podFields(spec),
    broker: workersBroker(broker),
    secretsRotatedAt,
    definitions,
  });
}

/**
 * The part of that which a pod has to prove: the pool's own, and a broker that the workers are not
 * pointed at, since only a worker can tell whether it uses that one.
 */
export function templateHash({ spec, broker }: PoolInput): string {
  const unchecked = configuresWorkers(broker) ? undefined : workersBroker(broker);
  return hashOf({ ...podFields(spec), broker: unchecked });
}

function workersBroker(broker: BrokerSpec): BrokerSpec {
  const tls = broker.tls?.secretName ? broker.tls : undefined;
  return { ...broker, tls, pollInterval: undefined, sharedWith: undefined };
}

/** What makes a release. */
export type PodFields = Pick<
  PoolSpec,
  'template' | 'queues' | 'worker' | 'shutdown' | 'recovery' | 'sidecar'
>;

export function podFields({
  template,
  queues,
  worker,
  shutdown,
  recovery,
  sidecar,
}: PoolSpec): PodFields {
  return { template, queues, worker, shutdown, recovery, sidecar };
}

/** Names the pool in its broker. Not by its UID, so that a pool that is made again finds its own. */
export function poolId({ namespace, name }: Pick<PoolIdentity, 'namespace' | 'name'>): string {
  return hashOf([namespace, name]);
}
