import { dashboard, graph, number, quantile, rate, variable } from './parts.ts';

// Not named `namespace`, which links carry over from the workloads' dashboards.
const OWN = '{namespace=~"$installation"}';

/** Narrows the series that any Node.js program has to the operator's replicas. */
const ofReplicas = (expr: string): string =>
  `${expr} and on (job, instance) celery_operator_leader${OWN}`;

export const operator = dashboard({
  uid: 'celery-operator',
  title: 'Operator',
  description: "The operator's own health: its leader, its work, and its calls to Kubernetes.",
  variables: [
    variable('installation', {
      of: 'celery_operator_leader',
      label: 'namespace',
      many: true,
    }).label("Operator's namespace"),
  ],
  lines: [
    [
      number({
        title: 'Leaders',
        description: 'Replicas that hold the Lease. There should be one.',
        unit: 'short',
        alarmBelow: 1,
        expr: `sum(celery_operator_leader${OWN}) or vector(0)`,
      }),
      number({
        title: 'Replicas',
        description: 'Replicas that Prometheus reaches, standbys included.',
        unit: 'short',
        expr: `count(celery_operator_leader${OWN}) or vector(0)`,
      }),
      number({
        title: 'Uptime',
        description: 'Of the replica that started last.',
        unit: 's',
        expr: `time() - max(${ofReplicas('process_start_time_seconds')})`,
      }),
    ],
    [
      graph({
        title: 'Reconciles',
        description: 'Reconciles per second. One that fails is tried again.',
        unit: 'ops',
        series: {
          '{{kind}} {{result}}': `sum by (kind, result) (${rate(`celery_operator_reconciles_total${OWN}`)})`,
        },
      }),
      graph({
        title: 'Reconcile time',
        description: 'The 99th percentile, by kind.',
        unit: 's',
        series: {
          '{{kind}}': quantile(
            0.99,
            `celery_operator_reconcile_duration_seconds_bucket${OWN}`,
            'kind',
          ),
        },
      }),
      graph({
        title: 'Work queues',
        description: 'Resources waiting to be reconciled. It should fall back to zero.',
        unit: 'short',
        series: { '{{kind}}': `sum by (kind) (celery_operator_work_queue_depth${OWN})` },
      }),
    ],
    [
      graph({
        title: 'API calls',
        description: 'Calls to Kubernetes per second, by status. 0 means no answer.',
        unit: 'reqps',
        series: {
          '{{method}} {{code}}': `sum by (method, code) (${rate(`celery_operator_api_requests_total${OWN}`)})`,
        },
      }),
      graph({
        title: 'API time',
        description: 'The 99th percentile, by method.',
        unit: 's',
        series: {
          '{{method}}': quantile(
            0.99,
            `celery_operator_api_request_duration_seconds_bucket${OWN}`,
            'method',
          ),
        },
      }),
    ],
    [
      graph({
        title: 'Memory',
        description: "Each replica's resident memory.",
        unit: 'bytes',
        series: { '{{instance}}': ofReplicas('process_resident_memory_bytes') },
      }),
      graph({
        title: 'CPU',
        description: 'The share of one core that each replica uses. It cannot use much more.',
        unit: 'percentunit',
        series: { '{{instance}}': ofReplicas(rate('process_cpu_seconds_total')) },
      }),
      graph({
        title: 'Scrape time',
        description: 'How long Prometheus takes to scrape each replica.',
        unit: 's',
        series: { '{{instance}}': ofReplicas('scrape_duration_seconds') },
      }),
    ],
  ],
});
