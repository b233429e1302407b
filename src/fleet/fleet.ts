import { BrokerConnections } from './connections/connections.ts';
import type { FleetContext } from './context.ts';
import { Backlogs } from './queues/backlogs.ts';
import { Directives } from './queues/directives.ts';
import { QueueIndex } from './queues/queue-index.ts';
import { ScheduleActivity } from './schedules/activity.ts';
import { ScheduleChecks } from './schedules/schedule-checks.ts';
import { WakeTimes } from './schedules/wake-times.ts';
import { Outcomes } from './workers/outcomes.ts';
import { RecoveryNews } from './workers/recovery-news.ts';
import { WorkerReports } from './workers/reports.ts';
import { FollowedTemplates } from './workers/templates.ts';

/** What the leader knows beyond the Kubernetes API, shared by its controllers and its metrics. */
export interface Fleet {
  brokers: BrokerConnections;
  reports: WorkerReports;
  outcomes: Outcomes;
  recovery: RecoveryNews;
  templates: FollowedTemplates;
  /** The queues of each pool. */
  poolQueues: QueueIndex;
  /** The queue of each CeleryQueue. */
  queueObjects: QueueIndex;
  /** The queue of each schedule. */
  scheduleQueues: QueueIndex;
  /** When a schedule next sends to a queue. */
  wakeTimes: WakeTimes;
  directives: Directives;
  backlogs: Backlogs;
  scheduleChecks: ScheduleChecks;
  scheduleActivity: ScheduleActivity;
}

export function createFleet(context: FleetContext): Fleet {
  const poolQueues = new QueueIndex();
  const queueObjects = new QueueIndex();
  const scheduleQueues = new QueueIndex();
  const brokers = new BrokerConnections(context, [poolQueues, queueObjects, scheduleQueues]);
  const backlogs = new Backlogs(context.clock, brokers, poolQueues, [queueObjects, scheduleQueues]);
  const reports = new WorkerReports(context);
  return {
    brokers,
    reports,
    outcomes: new Outcomes(context, reports),
    recovery: new RecoveryNews(),
    templates: new FollowedTemplates(),
    poolQueues,
    queueObjects,
    scheduleQueues,
    wakeTimes: new WakeTimes(),
    directives: new Directives(context.caches.queues),
    backlogs,
    scheduleChecks: new ScheduleChecks(context.caches, scheduleQueues, backlogs),
    scheduleActivity: new ScheduleActivity(),
  };
}
