import { countDue } from '../protocol/counts.ts';
import {
  RUNTIME_BUCKETS,
  TASK_EVENTS,
  WORKER_PHASES,
  type QueueState,
  type TaskTotals,
  type WorkerState,
} from '../protocol/worker-state.ts';
import { histogram, renderFamilies, type Family, type Labels } from '../telemetry/families.ts';

export { METRICS_CONTENT_TYPE } from '../telemetry/families.ts';

interface Snapshot {
  state: WorkerState;
  tasks: TaskTotals[];
}

type WorkerFamily = Family<Snapshot>;

const TASK_LABELS = ['name', 'queue_name'];

const taskLabels = (row: TaskTotals): Labels => ({
  name: row.name,
  queue_name: row.queue,
});

const byQueue =
  (value: (queue: QueueState) => number): WorkerFamily['samples'] =>
  ({ state }) =>
    state.queues.map((queue) => ({ labels: { queue_name: queue.name }, value: value(queue) }));

export const WORKER_METRICS: WorkerFamily[] = [
  {
    name: 'celery_worker_info',
    type: 'gauge',
    labelNames: ['celery_version', 'pool_type'],
    help: "The worker's Celery version and pool type.",
    samples: ({ state: { worker } }) =>
      worker
        ? [{ labels: { celery_version: worker.celeryVersion, pool_type: worker.pool }, value: 1 }]
        : [],
  },
  {
    name: 'celery_worker_phase',
    type: 'gauge',
    labelNames: ['phase'],
    help: '1 for the phase that the worker is in, such as Consuming or Draining.',
    samples: ({ state }) =>
      WORKER_PHASES.map((phase) => ({ labels: { phase }, value: Number(phase === state.phase) })),
  },
  {
    name: 'celery_worker_slots',
    type: 'gauge',
    labelNames: [],
    help: 'Tasks that the worker can run at once.',
    samples: ({ state: { worker } }) => (worker ? [{ labels: {}, value: worker.slots }] : []),
  },
  {
    name: 'celery_worker_slot_capacity',
    type: 'gauge',
    labelNames: ['limited_by'],
    help: 'Tasks that it could hold, with maxConcurrency or while the memory guard acts.',
    samples: ({ state: { worker } }) =>
      worker?.capacity
        ? [{ labels: { limited_by: worker.capacity.limitedBy }, value: worker.capacity.slots }]
        : [],
  },
  {
    name: 'celery_worker_tasks_running',
    type: 'gauge',
    labelNames: ['queue_name'],
    help: 'Tasks that are running.',
    samples: byQueue((queue) => queue.running),
  },
  {
    name: 'celery_worker_tasks_reserved',
    type: 'gauge',
    labelNames: ['queue_name'],
    help: 'Prefetched tasks that wait for a slot.',
    samples: byQueue((queue) => queue.reserved),
  },
  {
    name: 'celery_worker_tasks_rate_limited',
    type: 'gauge',
    labelNames: ['queue_name'],
    help: 'Tasks held back by a rate limit.',
    samples: byQueue((queue) => queue.rateLimited),
  },
  {
    name: 'celery_worker_tasks_scheduled',
    type: 'gauge',
    labelNames: ['queue_name'],
    help: 'Tasks held until their ETA.',
    samples: byQueue((queue) => countDue(queue.due)),
  },
  {
    name: 'celery_worker_tasks_handed_back_total',
    type: 'counter',
    labelNames: ['queue_name'],
    help: 'Tasks returned to the broker unstarted, by a drain or by adaptive prefetch.',
    samples: byQueue((queue) => queue.totals.handedBack),
  },
  ...TASK_EVENTS.map((event): WorkerFamily => ({
    name: `celery_worker_tasks_${event}_total`,
    type: 'counter',
    labelNames: TASK_LABELS,
    help: `Tasks ${event}.`,
    samples: ({ tasks }) => tasks.map((row) => ({ labels: taskLabels(row), value: row[event] })),
  })),
  {
    name: 'celery_worker_tasks_failed_total',
    type: 'counter',
    labelNames: [...TASK_LABELS, 'exception'],
    help: 'Tasks failed, by the class of the exception.',
    samples: ({ tasks }) =>
      tasks.flatMap((row) =>
        row.failed.map(({ exception, count }) => ({
          labels: { ...taskLabels(row), exception },
          value: count,
        })),
      ),
  },
  histogram(
    {
      name: 'celery_worker_task_runtime_seconds',
      labelNames: TASK_LABELS,
      help: 'The runtime of tasks that succeeded.',
    },
    RUNTIME_BUCKETS,
    ({ tasks }: Snapshot) =>
      tasks.map((row) => [
        taskLabels(row),
        { buckets: row.runtimeBuckets, seconds: row.runtimeSeconds },
      ]),
  ),
  {
    name: 'celery_worker_drain_start_time_seconds',
    type: 'gauge',
    labelNames: [],
    help: 'When the drain began, in seconds since the epoch. Absent before.',
    samples: ({ state: { drain } }) =>
      drain ? [{ labels: {}, value: drain.startedAt / 1000 }] : [],
  },
  {
    name: 'celery_worker_tasks_cut_total',
    type: 'counter',
    labelNames: ['outcome'],
    help: "Tasks still running at the drain's deadline, by what became of them.",
    samples: ({ state: { drain } }) =>
      (['requeued', 'abandoned'] as const).map((outcome) => ({
        labels: { outcome },
        value: drain?.[outcome] ?? 0,
      })),
  },
];

export function renderMetrics(snapshot: Snapshot): Promise<string> {
  return renderFamilies(WORKER_METRICS, snapshot);
}
