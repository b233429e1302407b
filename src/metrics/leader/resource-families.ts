import { failuresInARow } from '../../api/schedule-status.ts';
import { SLOT_RESULTS } from '../../fleet/schedules/activity.ts';
import type { Condition } from '../../kube/conditions.ts';
import { RUNTIME_BUCKETS, SLOT_LIMITS, type SlotLimit } from '../../protocol/worker-state.ts';
import { histogram } from '../../telemetry/families.ts';
import { DRAIN_BUCKETS, START_BUCKETS, type PoolTotals } from './pool-totals.ts';
import { POD_STATES, type PoolNow } from './present.ts';
import { LATENESS_BUCKETS } from './schedule-totals.ts';
import { counted, gauged, spreads, type Spread } from './series.ts';
import { family, type LeaderFamily, type Snapshot } from './snapshot.ts';

const QUEUE = ['namespace', 'broker', 'queue_name'];
const POOL = ['namespace', 'pool'];
const SCHEDULE = ['namespace', 'schedule'];
const TASK_STATES = ['ready', 'reserved', 'running', 'scheduled'] as const;
const DIRECTIONS = [{ direction: 'up' }, { direction: 'down' }] as const;
const RESULTS = SLOT_RESULTS.map((result) => ({ result }));

function isReady(status: { conditions?: Condition[] } | undefined): boolean {
  return status?.conditions?.find(({ type }) => type === 'Ready')?.status === 'True';
}

function poolGauge(
  name: string,
  help: string,
  valueOf: (pool: PoolNow) => number | boolean | undefined,
): LeaderFamily {
  return family('gauge', POOL)(name, help, ({ pools }) => gauged(pools, valueOf));
}

function poolCounter(name: string, help: string, count: keyof PoolTotals['counts']): LeaderFamily {
  return family('counter', POOL)(name, help, (scrape) =>
    scrape.totals.map((pool) => counted(scrape, pool, pool.counts[count])),
  );
}

function poolHistogram(
  description: { name: string; help: string; labelNames: string[] },
  bounds: readonly number[],
  spreadsOf: (pool: PoolTotals) => (Spread | undefined)[],
): LeaderFamily {
  return histogram(description, bounds, (scrape: Snapshot) =>
    spreads(scrape, scrape.totals.flatMap(spreadsOf)),
  );
}

function sizeLimit(
  { resource: { spec } }: PoolNow,
  limit: 'minReplicas' | 'maxReplicas',
): number | undefined {
  return spec.ok ? (spec.value.replicas ?? spec.value.scaling[limit]) : undefined;
}

function scheduleTime(
  name: string,
  help: string,
  field: 'nextRunTime' | 'lastRunTime' | 'lastSuccessTime',
): LeaderFamily {
  return family('gauge', SCHEDULE)(name, help, ({ schedules }) =>
    gauged(schedules, ({ resource }) => {
      return Date.parse(resource.status?.[field] ?? '') / 1000 || undefined;
    }),
  );
}

export const QUEUE_FAMILIES: LeaderFamily[] = [
  family('gauge', ['namespace', 'broker'])(
    'celery_operator_broker_up',
    '1 if the operator can read the broker.',
    ({ brokers }) => gauged(brokers, ({ up }) => up),
  ),
  family('gauge', [...QUEUE, 'state'])(
    'celery_queue_tasks',
    'Tasks that are ready in the broker, reserved by a worker, running, or scheduled for later.',
    ({ queues }) =>
      TASK_STATES.flatMap((state) => gauged(queues, ({ counts }) => counts[state], { state })),
  ),
  family('gauge', QUEUE)(
    'celery_queue_estimated_wait_seconds',
    'How long the last task in line will wait at the present size. Absent without a worker or a runtime to go by.',
    ({ queues }) => gauged(queues, (queue) => queue.waitSeconds),
  ),
  family('gauge', QUEUE)('celery_queue_paused', '1 if its CeleryQueue is paused.', ({ queues }) =>
    gauged(queues, (queue) => queue.paused),
  ),
  family('gauge', QUEUE)(
    'celery_queue_dead_letter',
    '1 if a CeleryQueue names it as its deadLetterQueue.',
    ({ queues }) => gauged(queues, (queue) => queue.deadLetter),
  ),
  poolHistogram(
    {
      name: 'celery_queue_wait_seconds',
      labelNames: [...POOL, 'queue_name'],
      help: 'From send or ETA until start, for tasks with the header celery_operator_sent_at.',
    },
    RUNTIME_BUCKETS,
    (pool) => [...pool.waits.values()],
  ),
];

export const POOL_FAMILIES: LeaderFamily[] = [
  poolGauge('celery_pool_ready', "1 if the pool's Ready condition is true.", ({ resource }) =>
    isReady(resource.status),
  ),
  poolGauge('celery_pool_desired_replicas', 'The size it is set to.', (pool) => pool.desired),
  family('gauge', [...POOL, 'state'])(
    'celery_pool_replicas',
    'Pods that are ready, unready or draining.',
    ({ pools }) =>
      POD_STATES.flatMap((state) => gauged(pools, ({ pods }) => pods[state], { state })),
  ),
  poolGauge('celery_pool_min_replicas', 'scaling.minReplicas, or a fixed size.', (pool) =>
    sizeLimit(pool, 'minReplicas'),
  ),
  poolGauge('celery_pool_max_replicas', 'scaling.maxReplicas, or a fixed size.', (pool) =>
    sizeLimit(pool, 'maxReplicas'),
  ),
  poolGauge('celery_pool_slots', 'Slots of the pods that take tasks.', (pool) => pool.slots),
  poolGauge(
    'celery_pool_slot_capacity',
    'Tasks that those pods could hold. It differs from the slots with maxConcurrency, or near the memory limit.',
    (pool) => pool.capacity,
  ),
  family('gauge', [...POOL, 'limited_by'])(
    'celery_pool_limited_replicas',
    'Pods by what limits their capacity. Those with only their fixed slots are left out.',
    ({ pools }) =>
      SLOT_LIMITS.flatMap((limit) =>
        gauged(pools, (pool) => countLimitedBy(pool, limit) || undefined, { limited_by: limit }),
      ),
  ),
  family('gauge', [...QUEUE, 'pool'])(
    'celery_pool_target_wait_seconds',
    'The target wait of each queue that the pool takes from.',
    ({ targets }) => gauged(targets, (target) => target.seconds),
  ),
  family('counter', [...POOL, 'direction'])(
    'celery_pool_scalings_total',
    'Changes of size, up or down.',
    (scrape) =>
      DIRECTIONS.flatMap((labels) =>
        scrape.totals.map((pool) => counted(scrape, pool, pool.counts[labels.direction], labels)),
      ),
  ),
  poolHistogram(
    {
      name: 'celery_pool_start_duration_seconds',
      labelNames: POOL,
      help: "From a pod's creation until it is ready: what scaling up takes.",
    },
    START_BUCKETS,
    (pool) => [pool.starts],
  ),
  poolCounter('celery_pool_drains_total', 'Drains begun.', 'drains'),
  poolHistogram(
    {
      name: 'celery_pool_drain_duration_seconds',
      labelNames: POOL,
      help: "From a drain's start until its last task is gone: what scaling down takes.",
    },
    DRAIN_BUCKETS,
    (pool) => [pool.drains],
  ),
  poolCounter(
    'celery_pool_tasks_handed_back_total',
    'Tasks returned to the broker unstarted, by a drain or by adaptive prefetch.',
    'handedBack',
  ),
  poolCounter(
    'celery_pool_tasks_requeued_total',
    "Tasks cut at a drain's deadline that will run again.",
    'requeued',
  ),
  poolCounter(
    'celery_pool_tasks_abandoned_total',
    "Tasks cut at a drain's deadline that will not run again.",
    'abandoned',
  ),
  poolCounter(
    'celery_pool_workers_lost_total',
    'Workers that died with tasks in hand.',
    'workersLost',
  ),
  poolCounter(
    'celery_pool_tasks_lost_total',
    'Tasks that were recorded as failed because their worker had died.',
    'lost',
  ),
  poolCounter(
    'celery_pool_tasks_rerun_total',
    'Tasks that were taken to run again because their worker had died.',
    'rerun',
  ),
  poolGauge(
    'celery_pool_tasks_set_aside',
    'Tasks in the quarantines of the queues that it takes from.',
    ({ resource }) => (resource.status?.setAside ?? []).reduce((sum, { tasks }) => sum + tasks, 0),
  ),
  family('gauge', [...POOL, 'release', 'state'])(
    'celery_pool_release_info',
    "1 for the pool's newest template, as Working, OnTrial, CannotStart, Halted or RolledBack.",
    ({ pools }) =>
      pools.flatMap((pool) => {
        const { templateHash: release, held: state = 'Working' } =
          pool.resource.status?.rollout ?? {};
        return release === undefined ? [] : gauged([pool], () => 1, { release, state });
      }),
  ),
  family('counter', [...POOL, 'release', 'outcome'])(
    'celery_pool_release_tasks_total',
    'Tasks that succeeded or failed, for each of the last three templates that ran any.',
    (scrape) =>
      scrape.totals
        .flatMap(({ releases }) => [...releases.values()])
        .flatMap(({ succeeded, failed }) => [succeeded, failed])
        .map((count) => counted(scrape, count, count.value)),
  ),
  family('gauge', [...POOL, 'name'])(
    'celery_pool_task_failing',
    '1 for a task that fails most of its runs, or clearly more since a release.',
    ({ pools }) =>
      pools.flatMap((pool) => {
        const { failingTasks = [], rollout } = pool.resource.status ?? {};
        const since = rollout?.regression && !rollout.held ? [rollout.regression] : [];
        const names = new Set([...since, ...failingTasks].map(({ task }) => task));
        return [...names].flatMap((name) => gauged([pool], () => 1, { name }));
      }),
  ),
  poolGauge(
    'celery_pool_tasks_stuck',
    '1 if every slot has a task that is far beyond its usual time.',
    ({ resource }) => resource.status?.stuckTasks !== undefined,
  ),
];

export const SCHEDULE_FAMILIES: LeaderFamily[] = [
  family('gauge', SCHEDULE)(
    'celery_schedule_failures_in_a_row',
    'How many of its latest runs have failed, up to ten.',
    ({ schedules }) => gauged(schedules, ({ resource }) => failuresInARow(resource.status)),
  ),
  family('gauge', SCHEDULE)(
    'celery_schedule_ready',
    "1 if the schedule's Ready condition is true.",
    ({ schedules }) => gauged(schedules, ({ resource }) => isReady(resource.status)),
  ),
  family('counter', [...SCHEDULE, 'result'])(
    'celery_schedule_slots_total',
    'Slots and extra runs, by whether they were sent, skipped or missed.',
    (scrape) =>
      RESULTS.flatMap((labels) =>
        scrape.schedules.map((row) => counted(scrape, row, row.slots[labels.result], labels)),
      ),
  ),
  family('gauge', SCHEDULE)(
    'celery_schedule_last_lateness_seconds',
    'How long after it was due the latest slot was sent. Absent until this leader has sent one.',
    ({ schedules }) => gauged(schedules, (row) => row.lastLatenessSeconds),
  ),
  histogram(
    {
      name: 'celery_schedule_lateness_seconds',
      labelNames: ['namespace'],
      help: 'How long after it was due a slot was sent.',
    },
    LATENESS_BUCKETS,
    (scrape: Snapshot) => spreads(scrape, scrape.lateness),
  ),
  scheduleTime(
    'celery_schedule_next_run_timestamp_seconds',
    'When the first unsent slot is due. Absent while suspended, and after the last.',
    'nextRunTime',
  ),
  scheduleTime(
    'celery_schedule_last_run_timestamp_seconds',
    'When a task was last sent.',
    'lastRunTime',
  ),
  scheduleTime(
    'celery_schedule_last_success_timestamp_seconds',
    'When a run last succeeded.',
    'lastSuccessTime',
  ),
];

function countLimitedBy({ states }: PoolNow, limit: SlotLimit): number {
  return states.filter(
    ({ phase, worker }) => phase === 'Consuming' && worker?.capacity?.limitedBy === limit,
  ).length;
}
