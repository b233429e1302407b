import type { Capacity } from './capacity.ts';
import type { Demand } from './demand.ts';
import type { Observation } from './observation.ts';
import type { PodView } from './pods.ts';
import type { WindowMemory } from './windows.ts';

/** An observation, read in the light of the history. */
export interface Situation {
  observation: Observation;
  /** The size last decided, which the Deployment in the cache may not show yet. */
  size: number;
  /** How long before a task is due its pod is ordered. */
  leadMs: number;
  ownPods: PodView[];
  capacity?: Capacity;
  /** The tasks that a pod holds: as the present ones say, else as the observation does. */
  slotsPerPod: number;
  /** What one pod is sized for: those, or tasksPerReplica. */
  perReplica: number;
  demands: Demand[];
  windows: WindowMemory[];
  depthUnknownSince?: number;
  /** Times at which a claim may change by itself. Each rule adds its own. */
  reviews: number[];
}
