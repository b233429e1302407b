// What `status` knows, in the shape that `-o json` prints. Fields are only ever added.
import type { PoolStatus } from '../../api/pool.ts';
import type { Condition } from '../../kube/conditions.ts';
import type { RunningTask, SlotCapacity } from '../../protocol/worker-state.ts';

export interface Subject {
  namespace: string;
  name: string;
  ready: boolean;
}

export interface BrokerReport extends Subject {
  transport?: string;
  address?: string;
}

export interface QueueReport extends Subject {
  /** Celery's name for it. */
  queue: string;
  broker?: string;
  waiting?: number;
  reserved?: number;
  running?: number;
  scheduled?: number;
  pools: string[];
}

export interface PoolReport extends Subject {
  broker?: string;
  queues: string[];
  desiredReplicas?: number;
  readyReplicas?: number;
  drainingReplicas?: number;
  maxReplicas?: number;
  reason?: string;
  slots?: PoolStatus['slots'];
}

export interface ScheduleReport extends Subject {
  broker?: string;
  queue?: string;
  schedule?: string;
  suspended: boolean;
  nextRunTime?: string;
  lastRunTime?: string;
  lastOutcome?: string;
  lastSuccessTime?: string;
}

export interface PodReport {
  name: string;
  createdAt: string;
  /** The worker's phase, or else what Kubernetes says of the pod. */
  state: string;
  slots?: number;
  capacity?: SlotCapacity;
  /** These two are absent when the pod could not be asked. */
  running?: number;
  tasks?: RunningTask[];
}

export interface Warning extends Pick<Condition, 'reason' | 'message'> {
  kind: string;
  namespace?: string;
  name?: string;
  /** Of an Event. A warning without one holds now. */
  time?: string;
}

export interface Report {
  brokers: BrokerReport[];
  queues: QueueReport[];
  pools: PoolReport[];
  schedules: ScheduleReport[];
  /** Only for one pool. */
  pods?: PodReport[];
  warnings: Warning[];
  /** What could not be read, and why. */
  notes: string[];
}
