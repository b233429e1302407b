// Pure: from the four kinds of resource to a report.
import { describeProblems } from '../../api/parse.ts';
import {
  type BrokerResource,
  type PoolResource,
  type QueueResource,
  type ScheduleResource,
  brokerKeyOf,
} from '../../fleet/cache/caches.ts';
import { celeryName } from '../../fleet/cache/queue-name.ts';
import type { Resource } from '../../fleet/cache/resource.ts';
import type { Condition } from '../../kube/conditions.ts';
import { keyOf } from '../../kube/types.ts';
import type {
  PoolReport,
  QueueReport,
  Report,
  ScheduleReport,
  Subject,
  Warning,
} from './report.ts';

export interface Resources {
  brokers: BrokerResource[];
  queues: QueueResource[];
  pools: PoolResource[];
  schedules: ScheduleResource[];
}

type AnyResource = Resource<unknown, { conditions?: Condition[] }>;
type WarningText = Pick<Warning, 'reason' | 'message'>;

const OVERDUE_AFTER_MS = 60_000;

/** The pool, its broker, its queues and the schedules that send to them. */
export function aroundPool(all: Resources, pool: PoolResource): Resources {
  const brokerKey = brokerKeyOf(pool);
  const names = new Set(queuesOf(pool));
  return {
    pools: [pool],
    brokers: all.brokers.filter(({ metadata }) => keyOf(metadata) === brokerKey),
    queues: all.queues.filter(
      (queue) => brokerKeyOf(queue) === brokerKey && names.has(queueReport(queue).queue),
    ),
    schedules: all.schedules.filter(
      (item) =>
        brokerKeyOf(item) === brokerKey && item.spec.ok && names.has(item.spec.value.task.queue),
    ),
  };
}

export function summarise({ brokers, queues, pools, schedules }: Resources, now: number): Report {
  return {
    brokers: brokers.map((broker) => ({
      ...subject(broker),
      transport: broker.status?.transport,
      address: broker.status?.address,
    })),
    queues: queues.map(queueReport),
    pools: pools.map(poolReport),
    schedules: schedules.map(scheduleReport),
    warnings: [
      ...warnings('CeleryBroker', brokers),
      ...warnings('CeleryWorkerPool', pools),
      ...warnings('CeleryQueue', queues),
      ...warnings('CelerySchedule', schedules, (schedule) => overdueWarnings(schedule, now)),
    ],
    notes: [],
  };
}

function conditionOf({ status }: AnyResource, type: string): Condition | undefined {
  return status?.conditions?.find((condition) => condition.type === type);
}

function subject(resource: AnyResource): Subject {
  const { namespace, name } = resource.metadata;
  return { namespace, name, ready: conditionOf(resource, 'Ready')?.status === 'True' };
}

function queuesOf({ spec, status }: PoolResource): string[] {
  return status?.queues ?? (spec.ok ? spec.value.queues : undefined) ?? [];
}

function queueReport(queue: QueueResource): QueueReport {
  const { spec, status, metadata } = queue;
  return {
    ...subject(queue),
    queue: spec.ok ? celeryName(queue, spec.value) : metadata.name,
    broker: spec.ok ? spec.value.broker : undefined,
    waiting: status?.ready,
    reserved: status?.reserved,
    running: status?.running,
    scheduled: status?.scheduled,
    pools: status?.pools ?? [],
  };
}

function poolReport(pool: PoolResource): PoolReport {
  const spec = pool.spec.ok ? pool.spec.value : undefined;
  const { desiredReplicas, readyReplicas, drainingReplicas, reason, slots } = pool.status ?? {};
  return {
    ...subject(pool),
    broker: spec?.broker,
    queues: queuesOf(pool),
    desiredReplicas,
    readyReplicas,
    drainingReplicas,
    maxReplicas: spec?.replicas ?? spec?.scaling.maxReplicas,
    reason,
    slots,
  };
}

function scheduleReport(resource: ScheduleResource): ScheduleReport {
  const spec = resource.spec.ok ? resource.spec.value : undefined;
  const { schedule, nextRunTime, lastRunTime, lastSuccessTime, recentRuns } = resource.status ?? {};
  return {
    ...subject(resource),
    broker: spec?.broker,
    queue: spec?.task.queue,
    schedule,
    suspended: spec?.suspend ?? false,
    nextRunTime,
    lastRunTime,
    lastOutcome: recentRuns?.find((run) => run.taskId !== undefined)?.outcome,
    lastSuccessTime,
  };
}

function warnings<R extends AnyResource>(
  kind: string,
  resources: R[],
  more: (resource: R) => WarningText[] = () => [],
): Warning[] {
  return resources.flatMap((resource) => {
    const { namespace, name } = resource.metadata;
    return [...conditionWarnings(resource), ...more(resource)].map(({ reason, message }) => ({
      kind,
      namespace,
      name,
      reason,
      message,
    }));
  });
}

function conditionWarnings(resource: AnyResource): WarningText[] {
  const { spec, metadata } = resource;
  if (!spec.ok) return [{ reason: 'InvalidSpec', message: describeProblems(spec.problems) }];
  const [ready, warning] = [conditionOf(resource, 'Ready'), conditionOf(resource, 'Warning')];
  if (ready?.observedGeneration !== metadata.generation) {
    const message = 'The operator has not seen this spec; check that it serves this namespace';
    return [{ reason: 'NotObserved', message }];
  }
  return [
    ...(ready && ready.status !== 'True' ? [ready] : []),
    ...(warning?.status === 'True' && warning.message !== ready?.message ? [warning] : []),
  ];
}

function overdueWarnings({ status }: ScheduleResource, now: number): WarningText[] {
  const dueAt = status?.nextRunTime;
  if (dueAt === undefined || !(now - Date.parse(dueAt) > OVERDUE_AFTER_MS)) return [];
  return [{ reason: 'Overdue', message: `The run due at ${dueAt} has not been sent` }];
}
