import { dashboard, graph, IN_NAMESPACE, list, number, rate, variable } from './parts.ts';

const ALL = `{${IN_NAMESPACE}}`;
const WAITING = `celery_queue_tasks{${IN_NAMESPACE}, state=~"ready|reserved"}`;
const EXCUSES = ['active_worker_count', 'queue_paused', 'queue_dead_letter']
  .map((name) => `celery_${name}${ALL}`)
  .join(' + ');
const QUEUE = 'namespace, broker, queue_name';
const QUEUE_LEGEND = '{{namespace}}/{{queue_name}} ({{broker}})';

const byPool = (expr: string): string => `sum by (namespace, pool) (${expr})`;
const byQueue = (expr: string): string => `sum by (${QUEUE}) (${expr})`;
const podsThatAre = (state: string): string =>
  byPool(`celery_pool_replicas{${IN_NAMESPACE}, state="${state}"}`);

export const overview = dashboard({
  uid: 'celery-overview',
  title: 'Overview',
  description: 'Whether work is flowing, and where it is not.',
  variables: [variable('namespace', { of: 'celery_operator_broker_up', many: true })],
  lines: [
    [
      number({
        title: 'Finished',
        description: 'Tasks that succeed or fail, per second.',
        unit: 'ops',
        expr: `sum(${rate(`celery_task_succeeded_total${ALL}`)}) + sum(${rate(`celery_task_failed_total${ALL}`)})`,
      }),
      number({
        title: 'Waiting',
        description: 'Tasks that could run now and have no slot, in brokers and in workers.',
        unit: 'short',
        expr: `sum(${WAITING})`,
      }),
      number({
        title: 'Queues without a worker',
        description:
          'Queues with tasks that no pod takes, unless paused or for dead letters. Normal while a pool starts from zero.',
        unit: 'short',
        alarmAt: 1,
        expr: `sum((${byQueue(WAITING)} > bool 0) * (${byQueue(EXCUSES)} == bool 0))`,
      }),
      number({
        title: 'Pools not ready',
        description: 'Pools whose Ready condition is not true. The status command says why.',
        unit: 'short',
        alarmAt: 1,
        expr: `sum(1 - celery_pool_ready${ALL})`,
      }),
      number({
        title: 'Brokers down',
        description: 'Brokers that the operator cannot read.',
        unit: 'short',
        alarmAt: 1,
        expr: `sum(1 - celery_operator_broker_up${ALL})`,
      }),
      number({
        title: 'Leaders',
        description: 'Replicas of the operator that lead. Without one, nothing scales or is sent.',
        unit: 'short',
        alarmBelow: 1,
        expr: 'sum(celery_operator_leader) or vector(0)',
      }),
    ],
    [
      graph({
        title: 'Outcomes',
        description: 'How runs end, per second.',
        unit: 'ops',
        series: Object.fromEntries(
          ['succeeded', 'failed', 'retried'].map((outcome) => [
            outcome,
            `sum(${rate(`celery_task_${outcome}_total${ALL}`)})`,
          ]),
        ),
      }),
      graph({
        title: 'Backlog',
        description: 'Tasks that wait for a slot, in the 20 longest queues.',
        unit: 'short',
        series: { [QUEUE_LEGEND]: `topk(20, ${byQueue(WAITING)})` },
      }),
      graph({
        title: 'Estimated wait',
        description: 'How long the last task in line will wait, in the 20 slowest queues.',
        unit: 's',
        series: {
          [QUEUE_LEGEND]: `topk(20, max by (${QUEUE}) (celery_queue_estimated_wait_seconds${ALL}))`,
        },
      }),
    ],
    [
      list({
        title: 'Pools',
        description: "Each pool's size. Its name leads to its own dashboard.",
        columns: {
          Desired: ['short', byPool(`celery_pool_desired_replicas${ALL}`)],
          Ready: ['short', podsThatAre('ready')],
          Draining: ['short', podsThatAre('draining')],
          Maximum: ['short', byPool(`celery_pool_max_replicas${ALL}`)],
        },
        link: {
          label: 'pool',
          title: 'Open this pool',
          url: '/d/celery-pool?${datasource:queryparam}&var-namespace=${__data.fields.namespace}&var-pool=${__data.fields.pool}&${__url_time_range}',
        },
      }),
      list({
        title: 'Queues',
        description: "Where each queue's tasks are, and how many pods take from it.",
        columns: {
          Waiting: ['short', byQueue(WAITING)],
          Running: ['short', byQueue(`celery_queue_tasks{${IN_NAMESPACE}, state="running"}`)],
          Later: ['short', byQueue(`celery_queue_tasks{${IN_NAMESPACE}, state="scheduled"}`)],
          Workers: ['short', byQueue(`celery_active_worker_count${ALL}`)],
        },
      }),
    ],
  ],
});
