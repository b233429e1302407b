import type { QueueDepth } from '../protocol/queue-depth.ts';
import type { WorkerState } from '../protocol/worker-state.ts';

/** All that the policy knows of one pool at one moment. Times are the operator's, in ms. */
export interface Observation {
  now: number;
  /** The pool's name, which orders pools that share a queue. */
  pool: string;
  settings: ScalingSettings;
  /** The size that the Deployment is asked for now. */
  replicas: number;
  /** As workers report it, else as the spec suggests. */
  slotsPerReplica: number;
  /** False for a pool whose pods have no probe, and never will report. */
  expectsReports: boolean;
  /** The pool names no queues, and no worker of this template has reported its own yet. */
  learningQueues: boolean;
  /** No pod of the present template has been ready, and one is wanted to see that it can be. */
  tryingTemplate?: boolean;
  pods: PodObservation[];
  queues: QueueObservation[];
  /** When a schedule next sends to one of the pool's queues. */
  nextScheduledAt?: number;
  /** How many ETA messages in a queue the broker's reader can report as `due`. Absent: none. */
  visibleEtaLimit?: number;
}

export interface ScalingSettings {
  /** spec.replicas, which overrides all the rest. */
  fixedReplicas?: number;
  minReplicas: number;
  maxReplicas: number;
  tasksPerReplica?: number;
  scaleDownAfterMs: number;
  fallbackReplicas?: number;
  paused: boolean;
  windows: ScalingWindow[];
}

/** Open from each match of `start` until the next match of `end`, both cron expressions. */
export interface ScalingWindow {
  name: string;
  start: string;
  end: string;
  timeZone: string;
  minReplicas: number;
}

export interface PodObservation {
  uid: string;
  createdAt: number;
  terminating: boolean;
  /** The pod's Ready condition. */
  ready: boolean;
  /** The sidecar's latest state, however old. Absent until one arrives. */
  report?: { state: WorkerState; receivedAt: number };
  /** Its stream is not open, so even a recent report may be out of date. */
  unreachable?: boolean;
}

export interface QueueObservation {
  name: string;
  /** A ConsumerStep takes its messages, so workers count no runs for it and use no slot. */
  takenByStep?: boolean;
  targetWaitMs: number;
  /** Absent while the broker cannot be read. */
  reading?: { depth: QueueDepth; readAt: number; intervalMs?: number };
  /** The other pools that take from this queue. */
  peers: Peer[];
}

export interface Peer {
  pool: string;
  settings: ScalingSettings;
  replicas: number;
  slotsPerReplica: number;
  pods: PodObservation[];
  /** Its conditions say that no pod can be created, which its existing pods would not show. */
  cannotGrow?: boolean;
}
