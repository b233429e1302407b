import type { V1PodDisruptionBudgetSpec } from '@kubernetes/client-node';
import type { CommonMetadata } from '../api/common-metadata.ts';
import { ownedMetadata, podSelector, type OwnedMetadata, type PoolIdentity } from './pool-input.ts';

export interface PodCounts {
  wanted: number;
  ready: number;
  /** Evicted, and still draining. */
  evicted: number;
}

/**
 * Kubernetes counts every pod that is wanted and not ready as disrupted, so in a burst a budget
 * allows nothing. It is widened by the missing pods that no eviction accounts for.
 */
export function widenedBudget(
  maxUnavailable: string | number,
  { wanted, ready, evicted }: PodCounts,
): string | number {
  const allowed =
    typeof maxUnavailable === 'number'
      ? maxUnavailable
      : Math.ceil((Number.parseInt(maxUnavailable, 10) * wanted) / 100);
  const unaccounted = wanted - ready - evicted;
  // With no ready pod there is nothing that it could block.
  return allowed > 0 && ready > 0 && unaccounted > 0 ? allowed + unaccounted : maxUnavailable;
}

export function buildDisruptionBudget(
  pool: PoolIdentity,
  common: CommonMetadata | undefined,
  maxUnavailable: string | number,
): { apiVersion: string; kind: string; metadata: OwnedMetadata; spec: V1PodDisruptionBudgetSpec } {
  return {
    apiVersion: 'policy/v1',
    kind: 'PodDisruptionBudget',
    metadata: ownedMetadata(pool, common),
    spec: {
      selector: podSelector(pool),
      maxUnavailable,
      // A broker outage makes idle workers unready, and must not also block a node drain.
      unhealthyPodEvictionPolicy: 'AlwaysAllow',
    },
  };
}
