import type { BrokerConnections } from '../../fleet/connections/connections.ts';
import type { Directives } from '../../fleet/queues/directives.ts';
import type { ScheduleActivity } from '../../fleet/schedules/activity.ts';
import type { ScheduleChecks } from '../../fleet/schedules/schedule-checks.ts';
import type { WakeTimes } from '../../fleet/schedules/wake-times.ts';
import type { Context } from '../context.ts';
import type { Sightings } from './sightings.ts';
import type { WriteLanes } from './write-lanes.ts';

/** What all schedules share. */
export interface ScheduleServices {
  context: Context;
  brokers: BrokerConnections;
  directives: Directives;
  checks: ScheduleChecks;
  sightings: Sightings;
  wakeTimes: WakeTimes;
  activity: ScheduleActivity;
  lanes: WriteLanes;
  /** Whether a pool with the probe takes from the queue, so that outcomes can be expected. */
  hasProbes: (brokerKey: string, queue: string) => boolean;
  isWorkedOn: (brokerKey: string, queue: string) => boolean;
}
