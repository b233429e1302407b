// The names and labels of celery-exporter, so that its dashboards and alerts keep working.
import { RUNTIME_BUCKETS, TASK_EVENTS } from '../../protocol/worker-state.ts';
import { histogram } from '../../telemetry/families.ts';
import { counted, gauged, spreads } from './series.ts';
import { family, type LeaderFamily, type Snapshot } from './snapshot.ts';

const TASK_LABELS = ['namespace', 'name', 'hostname', 'queue_name'];
const taskCounter = family('counter', TASK_LABELS);
const queueGauge = family('gauge', ['namespace', 'broker', 'queue_name']);
const hostGauge = family('gauge', ['namespace', 'hostname']);

const EVENT_HELP: Record<(typeof TASK_EVENTS)[number], string> = {
  received: 'Deliveries to a worker. A task that is handed back is received again.',
  started: 'Tasks that began to run.',
  succeeded: 'Tasks that succeeded.',
  rejected: 'Tasks that were rejected, with or without a requeue.',
  revoked: 'Tasks that were revoked, terminated or had expired.',
  retried: 'Runs that ended in a retry.',
};

export const EXPORTER_FAMILIES: LeaderFamily[] = [
  taskCounter(
    'celery_task_sent_total',
    'Tasks sent by a CelerySchedule, whose name is the hostname. Other producers are not seen.',
    (scrape) =>
      scrape.schedules.flatMap(({ sent }) => (sent ? counted(scrape, sent, sent.value) : [])),
  ),
  ...TASK_EVENTS.map((event) =>
    taskCounter(`celery_task_${event}_total`, EVENT_HELP[event], (scrape) =>
      scrape.tasks.map((row) => counted(scrape, row, row.events[event])),
    ),
  ),
  family('counter', [...TASK_LABELS, 'exception'])(
    'celery_task_failed_total',
    'Tasks that failed, by the class of the exception.',
    (scrape) =>
      scrape.tasks.flatMap(({ failed }) =>
        [...failed.values()].map((count) => counted(scrape, count, count.value)),
      ),
  ),
  histogram(
    {
      name: 'celery_task_runtime',
      labelNames: TASK_LABELS,
      help: 'The runtime in seconds of tasks that succeeded.',
    },
    RUNTIME_BUCKETS,
    (scrape: Snapshot) =>
      spreads(
        scrape,
        scrape.tasks.map((row) => row.runtime),
      ),
  ),
  queueGauge(
    'celery_queue_length',
    'Messages in the broker, also those for later. Absent while it cannot be read.',
    ({ queues }) => gauged(queues, (queue) => queue.length),
  ),
  queueGauge('celery_active_worker_count', 'Pods that take from the queue.', ({ queues }) =>
    gauged(queues, (queue) => queue.workers),
  ),
  queueGauge('celery_active_process_count', 'The slots of those pods.', ({ queues }) =>
    gauged(queues, (queue) => queue.slots),
  ),
  hostGauge(
    'celery_worker_up',
    '1 if any pod of the pool takes tasks. Absent while the pool is set to zero.',
    ({ pools }) =>
      pools
        .filter(({ desired }) => desired > 0)
        .map((pool) => ({ sharedLabels: pool.hostLabels, value: Number(pool.workers > 0) })),
  ),
  hostGauge('celery_worker_tasks_active', 'Tasks running in the pool.', ({ pools }) =>
    pools.map((pool) => ({ sharedLabels: pool.hostLabels, value: pool.running })),
  ),
];
