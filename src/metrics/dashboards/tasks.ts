import {
  dashboard,
  graph,
  IN_NAMESPACE,
  increase,
  list,
  quantile,
  rate,
  variable,
} from './parts.ts';

const TASKS = `{${IN_NAMESPACE}, hostname=~"$pool", name=~"$task"}`;
const RUNTIME = `celery_task_runtime_bucket${TASKS}`;
const WAIT = `celery_queue_wait_seconds_bucket{${IN_NAMESPACE}, pool=~"$pool"}`;

const perSecond = (event: string): string =>
  `sum by (name) (${rate(`celery_task_${event}_total${TASKS}`)})`;
const inRange = (series: string): string =>
  `sum by (name) (${increase(`celery_task_${series}${TASKS}`, '$__range')})`;

export const tasks = dashboard({
  uid: 'celery-tasks',
  title: 'Tasks',
  description: 'Rates, failures and runtimes, by the name of the task.',
  variables: [
    variable('namespace', { of: 'celery_pool_ready', many: true }),
    variable('pool', { of: `celery_pool_ready{${IN_NAMESPACE}}`, many: true }),
    variable('task', {
      of: `celery_task_received_total{${IN_NAMESPACE}, hostname=~"$pool"}`,
      label: 'name',
      many: true,
    }),
  ],
  lines: [
    [
      graph({
        title: 'Succeeded',
        description: 'Successes per second, for the 20 busiest tasks.',
        unit: 'ops',
        series: { '{{name}}': `topk(20, ${perSecond('succeeded')})` },
      }),
      graph({
        title: 'Share that fails',
        description: 'Failures among the runs that succeed or fail. Retries count as neither.',
        unit: 'percentunit',
        series: {
          '{{name}}': `topk(20, ${perSecond('failed')} / (${perSecond('failed')} + ${perSecond('succeeded')} > 0))`,
        },
      }),
    ],
    [
      graph({
        title: 'Failures by exception',
        description: 'Failures per second, by task and the class of the exception.',
        unit: 'ops',
        series: {
          '{{name}}: {{exception}}': `sum by (name, exception) (${rate(`celery_task_failed_total${TASKS}`)}) > 0`,
        },
      }),
      graph({
        title: 'Retries',
        description: 'Runs that end in a retry, per second.',
        unit: 'ops',
        series: { '{{name}}': `${perSecond('retried')} > 0` },
      }),
    ],
    [
      graph({
        title: 'Runtime',
        description: 'Percentiles over the chosen tasks, of runs that succeeded.',
        unit: 's',
        series: {
          p50: quantile(0.5, RUNTIME),
          p95: quantile(0.95, RUNTIME),
          p99: quantile(0.99, RUNTIME),
        },
      }),
      graph({
        title: 'Slowest tasks',
        description: 'The 95th percentile of the runtime, for the 20 slowest tasks.',
        unit: 's',
        series: { '{{name}}': `topk(20, ${quantile(0.95, RUNTIME, 'name')})` },
      }),
      graph({
        title: 'Measured wait',
        description:
          'The 95th percentile from send to start, by queue. Only tasks with the header celery_operator_sent_at count.',
        unit: 's',
        series: { '{{queue_name}}': quantile(0.95, WAIT, 'queue_name') },
      }),
    ],
    [
      list({
        title: 'Totals',
        description: "Each task's runs in the time shown, as Prometheus extrapolates them.",
        columns: {
          Succeeded: ['short', `round(${inRange('succeeded_total')})`],
          Failed: ['short', `round(${inRange('failed_total')})`],
          Retried: ['short', `round(${inRange('retried_total')})`],
          Rejected: ['short', `round(${inRange('rejected_total')})`],
          Revoked: ['short', `round(${inRange('revoked_total')})`],
          'Mean runtime': ['s', `${inRange('runtime_sum')} / (${inRange('runtime_count')} > 0)`],
        },
      }),
    ],
  ],
});
