import type { Rows } from './row.ts';

export const COMMON_REASONS = {
  InvalidSpec: {
    on: ['broker', 'queue', 'pool', 'schedule'],
    shows: ['Stalled'],
    means: 'A field is wrong. A pool keeps its size meanwhile',
    fix: 'Correct the field that the message names; [`validate`](validate.md) finds it earlier',
  },
  NoWarnings: {
    on: ['broker', 'queue', 'pool'],
    shows: ['No warning'],
    means: 'There is nothing to put right',
  },
  StatusNotWritten: {
    on: ['broker', 'queue', 'pool'],
    shows: ['Warning Event'],
    means: 'The API server refuses the status, so the conditions are out of date',
    fix: 'See its words in the message',
  },
  Deleting: {
    on: ['queue', 'schedule'],
    shows: ['Reconciling', 'Not ready'],
    means: 'It is being deleted. A queue waits for its tasks first',
    fix: 'To stop waiting, set `deletionPolicy: Retain`',
  },
  NoPool: {
    on: ['queue', 'schedule'],
    shows: ['Warning'],
    means:
      'Tasks have waited for 10 s in a queue that no pool takes, and that is neither paused nor for dead letters',
    fix: "Add it to a pool's `queues`",
  },
  RunsFailing: {
    on: ['schedule'],
    shows: ['Warning', 'Warning Event'],
    means: 'Its last three runs have failed',
    fix: "Look up the ids of `status.recentRuns` in the workers' logs",
  },
  TaskNotRegistered: {
    on: ['pool', 'schedule'],
    shows: ['Warning'],
    means: "A schedule sends a task that the pool's app lacks",
    fix: "Correct `task.name`, or import the task's module",
  },
  JsonNotAccepted: {
    on: ['pool', 'schedule'],
    shows: ['Warning'],
    means: 'A schedule sends to an app that does not accept JSON, so each run fails',
    fix: 'Add `json` to `accept_content`',
  },
  NotObserved: {
    on: ['broker', 'queue', 'pool', 'schedule'],
    shows: ['`status`'],
    means: 'The operator has not seen this spec',
    fix: 'Check that it runs, and [serves this resource](install.md#serving-part-of-a-cluster)',
  },
  NoLeader: {
    on: [],
    shows: ['`status`'],
    means: 'No operator holds a Lease, so nothing scales or is sent',
    fix: 'See [the runbook](runbook.md#celeryoperatorhasnoleader)',
  },
} satisfies Rows;

export const QUEUE_REASONS = {
  Observed: { on: ['queue'], shows: ['Ready'], means: 'Its depth is being read' },
  Declared: { on: ['queue'], shows: ['Ready'], means: 'It exists as declared' },
  Pausing: {
    on: ['queue'],
    shows: ['Reconciling'],
    means: 'Not every worker has let go of it yet',
  },
  Paused: { on: ['queue'], shows: ['Ready'], means: 'No pool takes from it' },
  Duplicate: {
    on: ['queue'],
    shows: ['Stalled'],
    means: 'Another CeleryQueue stands for this queue',
    fix: 'Delete one',
  },
  Conflict: {
    on: ['queue'],
    shows: ['Stalled'],
    means: 'The queue or exchange exists with another type or arguments',
    fix: '[Make `declare` agree, or move](queues.md#changes-and-conflicts)',
  },
  DeclareRefused: {
    on: ['queue'],
    shows: ['Stalled'],
    means: 'The broker refuses the declaration',
    fix: 'See its words in the message',
  },
  NotSupported: {
    on: ['queue'],
    shows: ['Stalled'],
    means:
      'This broker [lacks what `declare` or `deletionPolicy` asks](queues.md#what-each-broker-supports)',
    fix: 'Remove that',
  },
  FinalizerRefused: {
    on: ['queue'],
    shows: ['Not ready'],
    means: 'The API server refuses a change of its finalizer',
    fix: 'See its words in the message',
  },
  PoolWithoutProbe: {
    on: ['queue'],
    shows: ['Warning'],
    means: 'It is paused or declared, and one of its pools has no probe',
    fix: 'Set `worker.probe` to `Auto` or `Env`',
  },
  QuorumByDefault: {
    on: ['queue'],
    shows: ['Warning'],
    means:
      "It is `Classic`, but the virtual host's default had already made it a quorum queue. It works as one",
    fix: 'Set `type: Quorum`',
  },
  NoEffect: {
    on: ['queue'],
    shows: ['Warning'],
    means: '`declare` has fields that Redis cannot honour',
    fix: 'Remove them',
  },
  QueueDeleted: { on: ['queue'], shows: ['Event'], means: 'The queue was deleted from the broker' },
  QueueKept: {
    on: ['queue'],
    shows: ['Warning Event'],
    means: 'The CeleryQueue went, and [the queue stays](queues.md#when-a-queue-is-kept)',
    fix: 'Delete it by hand, if it should go',
  },
} satisfies Rows;

export const SCHEDULE_REASONS = {
  Scheduled: { on: ['schedule'], shows: ['Ready'], means: 'It sends each run as it comes due' },
  Suspended: { on: ['schedule'], shows: ['Ready'], means: '`suspend` is true' },
  Finished: { on: ['schedule'], shows: ['Ready'], means: 'It has no scheduled time left' },
  SendFailed: {
    on: ['schedule'],
    shows: ['Not ready'],
    means:
      'A run could not be [claimed](schedules.md#delivery) through the Kubernetes API. It is tried again',
    fix: 'See the message',
  },
  Triggered: { on: ['schedule'], shows: ['Event'], means: "A trigger's run was sent" },
  Missed: {
    on: ['schedule'],
    shows: ['Warning Event'],
    means: '[Runs were not sent](schedules.md#missed-runs)',
    fix: '`backfill` them, if they matter',
  },
  BackfillFailed: {
    on: ['schedule'],
    shows: ['Warning Event'],
    means: 'A [backfill](schedules.md#triggers-and-backfills) was refused or stopped',
    fix: 'See the message',
  },
  Overdue: {
    on: ['schedule'],
    shows: ['`status`'],
    means: 'A run is due and has not been sent',
    fix: 'See [the runbook](runbook.md#celeryscheduleoverdue)',
  },
} satisfies Rows;
