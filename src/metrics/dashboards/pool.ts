import {
  dashboard,
  graph,
  IN_NAMESPACE,
  increase,
  number,
  quantile,
  rate,
  variable,
} from './parts.ts';

const POOL = `{${IN_NAMESPACE}, pool="$pool"}`;
const HOST = `{${IN_NAMESPACE}, hostname="$pool"}`;

/** Narrows series of queues to those that the pool takes from. */
const ofItsQueues = (selector: string): string =>
  `${selector} and on (namespace, broker, queue_name) celery_pool_target_wait_seconds${POOL}`;

const WAITING = `sum(${ofItsQueues(`celery_queue_tasks{${IN_NAMESPACE}, state=~"ready|reserved"}`)})`;
const DESIRED = `sum(celery_pool_desired_replicas${POOL})`;
const RUNNING = `sum(celery_worker_tasks_active${HOST})`;
const SLOTS = `sum(celery_pool_slots${POOL})`;

const happened = (counter: string): string =>
  `sum(${increase(`celery_pool_${counter}_total${POOL}`)})`;

const releases = (range: string): string =>
  `max by (release, state) (last_over_time(celery_pool_release_info${POOL}${range}))`;
const endedBy = (outcome: string): string =>
  `sum by (release) (${rate(`celery_pool_release_tasks_total{${IN_NAMESPACE}, pool="$pool", outcome=~"${outcome}"}`)})`;

export const pool = dashboard({
  uid: 'celery-pool',
  title: 'Pool',
  description: 'One pool: its backlog against its size, how full it is, and its drains.',
  variables: [
    variable('namespace', { of: 'celery_pool_ready', many: false }),
    variable('pool', { of: `celery_pool_ready{${IN_NAMESPACE}}`, many: false }),
  ],
  marks: {
    name: 'Releases',
    expr: `${releases('[1m]')} unless ${releases('[2m] offset 30s')}`,
    title: 'Release {{release}}: {{state}}',
  },
  lines: [
    [
      number({
        title: 'Ready',
        description: "The pool's Ready condition. The status command says why it is not true.",
        unit: 'bool_yes_no',
        alarmBelow: 1,
        expr: `max(celery_pool_ready${POOL})`,
      }),
      number({
        title: 'Waiting',
        description: "Tasks in the pool's queues that could run now.",
        unit: 'short',
        expr: WAITING,
      }),
      number({
        title: 'Running',
        description: "Tasks running in the pool's pods, draining ones included.",
        unit: 'short',
        expr: RUNNING,
      }),
      number({
        title: 'Abandoned',
        description: 'Tasks cut off for good at the end of a drain, in the time shown.',
        unit: 'short',
        alarmAt: 1,
        expr: `ceil(sum(${increase(`celery_pool_tasks_abandoned_total${POOL}`, '$__range')}))`,
      }),
    ],
    [
      graph({
        title: 'Backlog against replicas',
        description: 'Tasks waiting, with the size that the pool is set to on the right.',
        unit: 'short',
        series: { waiting: WAITING, replicas: DESIRED },
        onTheRight: 'replicas',
      }),
      graph({
        title: 'Wait against target',
        description: 'How long the last task in each queue will wait, and how long it should.',
        unit: 's',
        series: {
          '{{queue_name}}': `max by (queue_name) (${ofItsQueues(`celery_queue_estimated_wait_seconds{${IN_NAMESPACE}}`)})`,
          '{{queue_name}} target': `max by (queue_name) (celery_pool_target_wait_seconds${POOL})`,
        },
      }),
    ],
    [
      graph({
        title: 'Pods',
        description: 'Pods by state. If they stay below the desired number, they cannot start.',
        unit: 'short',
        series: {
          '{{state}}': `sum by (state) (celery_pool_replicas${POOL})`,
          desired: DESIRED,
          maximum: `sum(celery_pool_max_replicas${POOL})`,
        },
      }),
      graph({
        title: 'Saturation',
        description: 'Running tasks per slot. Tasks on draining pods can take it past 100%.',
        unit: 'percentunit',
        series: { busy: `${RUNNING} / (${SLOTS} > 0)` },
      }),
      graph({
        title: 'Throughput',
        description: 'Tasks started per second, by queue.',
        unit: 'ops',
        series: {
          '{{queue_name}}': `sum by (queue_name) (${rate(`celery_task_started_total${HOST}`)})`,
        },
      }),
    ],
    [
      graph({
        title: 'Failures by release',
        description: "The share of each template's tasks that fail.",
        unit: 'percentunit',
        series: { '{{release}}': `${endedBy('failed')} / (${endedBy('.+')} > 0)` },
      }),
      graph({
        title: 'Tasks by release',
        description: 'Tasks that end per second, by the template of their pod.',
        unit: 'ops',
        series: { '{{release}}': endedBy('.+') },
      }),
    ],
    [
      graph({
        title: 'Slots',
        description: 'Slots in use, slots that exist, and the tasks that the pods could hold.',
        unit: 'short',
        series: {
          'in use': RUNNING,
          open: SLOTS,
          capacity: `sum(celery_pool_slot_capacity${POOL})`,
        },
      }),
      graph({
        title: 'What limits the slots',
        description: 'Pods by their limit. Empty without maxConcurrency, unless memory runs short.',
        unit: 'short',
        series: { '{{limited_by}}': `sum by (limited_by) (celery_pool_limited_replicas${POOL})` },
      }),
    ],
    [
      graph({
        title: 'Scaling and drains',
        description: 'Changes of size, and drains begun.',
        unit: 'short',
        series: {
          'scaled {{direction}}': `sum by (direction) (${increase(`celery_pool_scalings_total${POOL}`)})`,
          drains: happened('drains'),
        },
      }),
      graph({
        title: 'Time to start and to drain',
        description: 'The 95th percentile of how long a pod takes to become ready, and to drain.',
        unit: 's',
        series: {
          start: quantile(0.95, `celery_pool_start_duration_seconds_bucket${POOL}`),
          drain: quantile(0.95, `celery_pool_drain_duration_seconds_bucket${POOL}`),
        },
      }),
      graph({
        title: 'Tasks that left a pod',
        description: 'Handed back unstarted, or cut at the deadline: requeued or abandoned.',
        unit: 'short',
        series: {
          'handed back': happened('tasks_handed_back'),
          requeued: happened('tasks_requeued'),
          abandoned: happened('tasks_abandoned'),
        },
      }),
    ],
  ],
});
