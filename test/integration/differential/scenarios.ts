// The cases that share one pair of workers, since a start costs seconds.
import { onPrefork } from './case.ts';
import {
  secondWorkerJoins,
  severalPriorities,
  slowAmongShort,
  STREAM,
  urgentBehindBusySlot,
} from './cases/backlogs.ts';
import { CALLS } from './cases/calls.ts';
import { CANVAS } from './cases/canvas.ts';
import { INTERRUPTIONS } from './cases/interruptions.ts';
import { PRODUCERS } from './cases/producers.ts';
import { TIMING } from './cases/timing.ts';
import type { Setting } from './side.ts';
import type { Scenario } from './suite.ts';

const CALLS_ON_ANY_POOL = [
  'Task.before_start Task.on_success Task.on_failure Task.on_retry Task.after_return',
  'Request.on_accepted Request.on_failure Request.on_retry',
  'before_task_publish task_received task_prerun task_postrun task_success task_failure',
  'task_retry task_revoked task_rejected task_unknown',
  'worker_init celeryd_after_setup worker_ready worker_shutting_down worker_shutdown',
  'InWorker.create InWorker.start InWorker.close InWorker.stop',
  'InConsumer.create InConsumer.start InConsumer.stop InConsumer.shutdown',
  'Readings.start Readings.on_message Readings.stop',
].flatMap((line) => line.split(' '));

export const FEATURES: Scenario = {
  name: "Celery's features",
  slots: 2,
  cases: [...CALLS, ...CANVAS, ...PRODUCERS, ...TIMING, ...INTERRUPTIONS],
  calls: (setting) => [
    ...CALLS_ON_ANY_POOL,
    ...(onPrefork(setting) ? ['Request.on_timeout', 'worker_process_init'] : []),
  ],
};

export const backlog = (slots: number): Scenario => ({
  name: `a backlog at concurrency ${slots}`,
  slots,
  queues: ['jobs'],
  cases: [slowAmongShort(slots)],
});

export const backlogWithSecondWorker = (slots: number): Scenario => ({
  name: `two workers of concurrency ${slots}`,
  slots,
  queues: ['jobs'],
  cases: [secondWorkerJoins(slots)],
});

export const NO_BACKLOG: Scenario = {
  name: 'no backlog',
  slots: 2,
  queues: ['jobs'],
  cases: [STREAM],
};

export const rankedBacklog = (setting: Setting): Scenario => ({
  name: 'priorities in a backlog',
  slots: 1,
  queues: ['ranked'],
  cases: [severalPriorities(setting)],
});

export const urgentArrival = (setting: Setting): Scenario => ({
  name: 'priorities at a new worker',
  slots: 1,
  queues: ['ranked'],
  cases: [urgentBehindBusySlot(setting)],
});
