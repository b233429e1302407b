// What the steps of one reconcile hand on to each other.
import type { PoolSpec } from '../../api/pool.ts';
import type { PoolResource } from '../../fleet/cache/caches.ts';
import type { Deployment } from '../../fleet/cache/deployment.ts';
import type { WorkerPod } from '../../fleet/cache/worker-pod.ts';
import type { Health } from '../../fleet/connections/depth-poller.ts';
import type { BrokerDirectives } from '../../fleet/queues/directives.ts';
import type { Known } from './knowledge.ts';
import type { ReleaseState } from './release/releases.ts';
import type { Followed } from './source/follower.ts';

export interface Observed extends Known {
  resource: PoolResource;
  /** With the template that is to do the work. */
  spec: PoolSpec;
  /** Present with templateFrom. */
  followed?: Followed;
  key: string;
  brokerKey: string;
  /** As it was before this reconcile wrote anything. */
  deployment?: Deployment;
  /** The pool's second Deployment, likewise. */
  next?: Deployment;
  /** Those of both that are not on their way out. */
  pods: WorkerPod[];
  /** Pods to run beside the policy's size, in place of those that are out of service. */
  standIns: number;
  release: ReleaseState;
  /** Of the broker, and then of each queue. */
  readings: Health[];
  directives: BrokerDirectives;
}

export interface Applied {
  /** Absent while the pool has none. */
  deployment?: Deployment;
  next?: Deployment;
  /** The pods that the second Deployment should have. */
  nextReplicas: number;
  /** The delay until pods that lag behind the queues file are looked at again. */
  refreshDelayMs?: number;
}
