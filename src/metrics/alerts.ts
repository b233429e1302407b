// Every expression drops the labels of the replica that was scraped, so that an alert neither
// doubles nor starts over when another replica takes the lead.

export interface Alert {
  alert: string;
  /** THRESHOLD stands in it for the figure that the chart's values can set. */
  expr: string;
  threshold?: number;
  for?: string;
  severity: 'warning' | 'critical';
  summary: string;
  description: string;
}

const THRESHOLD = '$threshold';

const QUEUE = 'namespace, broker, queue_name';
const POOL = 'namespace, pool';
const TASK = 'namespace, hostname, name';

/** A gauge, held across the gap between two leaders. */
const lately = (labels: string, selector: string): string =>
  `max by (${labels}) (last_over_time(${selector}[2m]))`;

const ended = (outcome: string): string =>
  `sum by (${TASK}) (increase(celery_task_${outcome}_total[10m]))`;

export const ALERTS: Alert[] = [
  {
    alert: 'CeleryBacklogWithoutConsumer',
    expr: [
      `${lately(QUEUE, 'celery_queue_tasks{state="ready"}')} > ${THRESHOLD}`,
      `and ${lately(QUEUE, 'celery_active_worker_count')} == 0`,
      `unless ${lately(QUEUE, 'celery_queue_paused')} == 1`,
      `unless ${lately(QUEUE, 'celery_queue_dead_letter')} == 1`,
    ].join('\n'),
    threshold: 0,
    for: '10m',
    severity: 'critical',
    summary: 'Tasks are waiting, and no worker takes them.',
    description:
      'Queue {{ $labels.queue_name }} in {{ $labels.namespace }} has {{ $value }} tasks waiting and no worker.',
  },
  {
    alert: 'CeleryWaitAboveTargetAtMaximum',
    expr: [
      lately(QUEUE, 'celery_queue_estimated_wait_seconds'),
      `> on (${QUEUE}) group_right ()`,
      `(${lately(`${QUEUE}, pool`, 'celery_pool_target_wait_seconds')} * ${THRESHOLD}`,
      `  and on (${POOL})`,
      `  ${lately(POOL, 'celery_pool_desired_replicas')}`,
      `  >= ${lately(POOL, 'celery_pool_max_replicas')})`,
    ].join('\n'),
    threshold: 1,
    for: '15m',
    severity: 'warning',
    summary: 'Tasks wait too long, and the pool cannot grow.',
    description:
      'Pool {{ $labels.pool }} in {{ $labels.namespace }} is at its maximum, and a task in {{ $labels.queue_name }} will wait about {{ $value | humanizeDuration }}.',
  },
  {
    alert: 'CeleryPoolNotReady',
    expr: `${lately(POOL, 'celery_pool_ready')} == 0`,
    for: '15m',
    severity: 'warning',
    summary: 'A pool cannot see its queue, change its size or start a pod.',
    description:
      'Pool {{ $labels.pool }} in {{ $labels.namespace }} is not Ready. Its condition says why.',
  },
  {
    alert: 'CeleryTaskFailureRateHigh',
    expr: [
      ended('failed'),
      `/ (${ended('failed')}`,
      `  + ${ended('succeeded')}) > ${THRESHOLD}`,
    ].join('\n'),
    threshold: 0.05,
    for: '15m',
    severity: 'warning',
    summary: "Too many of a task's runs fail.",
    description:
      '{{ $value | humanizePercentage }} of the runs of {{ $labels.name }} fail, in pool {{ $labels.hostname }} in {{ $labels.namespace }}.',
  },
  {
    alert: 'CeleryTasksFailing',
    expr: `${lately(`${POOL}, name`, 'celery_pool_task_failing')} == 1`,
    severity: 'critical',
    summary: 'A task fails most of its runs, or clearly more since a release.',
    description:
      "Task {{ $labels.name }} fails in pool {{ $labels.pool }} in {{ $labels.namespace }}. The pool's Warning condition has the exception and the rates.",
  },
  {
    alert: 'CeleryTasksStuck',
    expr: `${lately(POOL, 'celery_pool_tasks_stuck')} == 1`,
    for: '5m',
    severity: 'critical',
    summary: "All of a pool's slots are held by tasks that hang.",
    description:
      'Every task in pool {{ $labels.pool }} in {{ $labels.namespace }} is far beyond its usual time, and no other can start.',
  },
  {
    alert: 'CeleryRolloutHalted',
    expr: `${lately(`${POOL}, release`, 'celery_pool_release_info{state="Halted"}')} == 1`,
    severity: 'warning',
    summary: 'A release has failed its trial.',
    description:
      'Release {{ $labels.release }} of pool {{ $labels.pool }} in {{ $labels.namespace }} is halted, and the template before it does the work.',
  },
  {
    alert: 'CeleryBrokerDown',
    expr: `${lately('namespace, broker', 'celery_operator_broker_up')} == 0`,
    for: '5m',
    severity: 'critical',
    summary: 'The operator cannot read a broker.',
    description:
      'Broker {{ $labels.broker }} in {{ $labels.namespace }} cannot be read. Its pools do not scale, and its schedules do not send.',
  },
  {
    alert: 'CeleryScheduleOverdue',
    expr: `time() - ${lately('namespace, schedule', 'celery_schedule_next_run_timestamp_seconds')} > ${THRESHOLD}`,
    threshold: 300,
    severity: 'warning',
    summary: 'A schedule has not sent a task that is due.',
    description:
      'Schedule {{ $labels.schedule }} in {{ $labels.namespace }} is {{ $value | humanizeDuration }} late.',
  },
  {
    alert: 'CeleryScheduleFailing',
    expr: `${lately('namespace, schedule', 'celery_schedule_failures_in_a_row')} >= ${THRESHOLD}`,
    threshold: 3,
    severity: 'warning',
    summary: "A schedule's runs keep failing.",
    description:
      'The last {{ $value }} runs of schedule {{ $labels.schedule }} in {{ $labels.namespace }} have failed.',
  },
  {
    alert: 'CeleryTasksAbandoned',
    expr: `sum by (${POOL}) (increase(celery_pool_tasks_abandoned_total[30m])) > ${THRESHOLD}`,
    threshold: 0,
    severity: 'warning',
    summary: 'Tasks were cut off when their pod went, and will not run again.',
    description:
      'Pool {{ $labels.pool }} in {{ $labels.namespace }} abandoned tasks in the last 30 minutes.',
  },
  {
    alert: 'CeleryTasksSetAside',
    expr: `${lately(POOL, 'celery_pool_tasks_set_aside')} > ${THRESHOLD}`,
    threshold: 0,
    severity: 'warning',
    summary: 'Tasks have killed their workers, or no worker knows them.',
    description:
      'Pool {{ $labels.pool }} in {{ $labels.namespace }} has {{ $value }} tasks set aside. They wait until they are replayed.',
  },
  {
    alert: 'CeleryNamespaceNotServed',
    expr: 'max by (namespace, job, watched_namespace) (celery_operator_watch_up) == 0',
    for: '5m',
    severity: 'critical',
    summary: 'The operator may not read a namespace that it should serve.',
    description:
      'The API server refuses the operator in {{ $labels.watched_namespace }}. Pools and schedules there are not served.',
  },
  {
    alert: 'CeleryOperatorHasNoLeader',
    expr: 'max by (namespace, job) (celery_operator_leader) == 0\nor absent(celery_operator_leader)',
    for: '5m',
    severity: 'critical',
    summary: 'No replica of the operator leads.',
    description: 'Workers carry on, but no pool scales and no schedule sends.',
  },
];

/** As Prometheus reads them, and as the spec of a PrometheusRule. */
export function ruleGroups(): object {
  return groupsOf(
    ALERTS.map(({ threshold, ...alert }) => ({
      ...alert,
      expr: alert.expr.replace(THRESHOLD, String(threshold)),
    })),
  );
}

/** The same for the chart, which puts each threshold in. */
export function ruleTemplates(): object {
  return groupsOf(ALERTS);
}

function groupsOf(alerts: Alert[]): object {
  const rules = alerts.map(({ severity, summary, description, ...rule }) => ({
    ...rule,
    labels: { severity },
    annotations: {
      summary,
      description,
      runbook_url: `docs/runbook.md#${rule.alert.toLowerCase()}`,
    },
  }));
  return { groups: [{ name: 'celery-operator', rules }] };
}
