import type { Logger } from '../telemetry/log.ts';
import type { Clock } from '../time/clock.ts';
import type { Caches } from './cache/caches.ts';

/** Enough to know the fleet. It has no client, so nothing here can write to Kubernetes. */
export interface FleetContext {
  clock: Clock;
  log: Logger;
  caches: Caches;
}
