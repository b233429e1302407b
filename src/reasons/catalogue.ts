// Every reason of a condition, a warning or an Event. The operator imports only these types;
// scripts/reason-table.ts writes the manual's table from the rows.
import type { BROKER_REASONS, CONNECTION_FAILURES, USE_FAILURES } from './brokers.ts';
import type { COMMON_REASONS, QUEUE_REASONS, SCHEDULE_REASONS } from './common.ts';
import type { POOL_EVENTS } from './pool-events.ts';
import type { POOL_READINESS, POOL_WARNINGS } from './pools.ts';
import type { RELEASE_REASONS } from './releases.ts';
import type { WORKER_WARNINGS } from './workers.ts';

/** Why a broker, or one of its queues, cannot be read. */
export type ReadFailure = keyof typeof CONNECTION_FAILURES | 'InvalidSpec' | 'NotFound';

export type UseFailure = ReadFailure | keyof typeof USE_FAILURES;

/** The rows whose key is the whole reason. */
export type Listed = typeof COMMON_REASONS &
  typeof CONNECTION_FAILURES &
  typeof BROKER_REASONS &
  typeof QUEUE_REASONS &
  typeof SCHEDULE_REASONS &
  typeof POOL_READINESS &
  typeof POOL_WARNINGS &
  typeof POOL_EVENTS &
  typeof RELEASE_REASONS &
  typeof WORKER_WARNINGS;

/** Kubernetes' own word for a pod's fault. The table's last row stands for all of these. */
export type KubernetesReason = string & { readonly of: 'Kubernetes' };

export type Reason = keyof Listed | `Broker${UseFailure}` | KubernetesReason;
