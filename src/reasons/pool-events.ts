import type { Rows } from './row.ts';

export const POOL_EVENTS = {
  ScaledUp: { on: ['pool'], shows: ['Event'], means: 'The pool grew, for the cause given' },
  ScaledDown: { on: ['pool'], shows: ['Event'], means: 'The pool shrank, for the cause given' },
  Upgraded: {
    on: ['pool'],
    shows: ['Event'],
    means: 'Its rollout for [an upgrade](install.md#when-an-upgrade-replaces-pods) has ended',
  },
  EditReverted: {
    on: ['pool'],
    shows: ['Warning Event'],
    means: 'An [edit of one of its objects](neighbours.md#edits-and-reloaders) was put back',
    fix: 'Edit the pool instead',
  },
  BudgetCovered: {
    on: ['pool'],
    shows: ['Event'],
    means: 'Another PodDisruptionBudget covers its pods, so it has none of its own',
  },
  Draining: { on: ['pool'], shows: ['Event'], means: 'A pod stopped taking tasks' },
  TasksRequeued: {
    on: ['pool'],
    shows: ['Warning Event'],
    means: 'Tasks were cut off at [the deadline](shutdown.md#the-deadline), and run again',
    fix: 'Raise `shutdown.timeout`',
  },
  TasksAbandoned: {
    on: ['pool'],
    shows: ['Warning Event'],
    means: 'Tasks were cut off at the deadline, and do not run again',
    fix: 'Raise `shutdown.timeout`, or set `onTimeout: Requeue`',
  },
  DrainInterrupted: {
    on: ['pool'],
    shows: ['Warning Event'],
    means: 'A worker was killed while it drained. Its tasks are [recovered](recovery.md)',
    fix: 'Check its memory limit, and for [a shorter grace period](shutdown.md#a-shorter-grace-period)',
  },
  WorkerLost: {
    on: ['pool'],
    shows: ['Warning Event'],
    means:
      'A worker or a child died. It names the cause, and the first five tasks of the last report',
    fix: 'See [Recovery](recovery.md#when-a-worker-dies)',
  },
  TasksLost: {
    on: ['pool'],
    shows: ['Warning Event'],
    means: "A dead worker's tasks were recorded as failed",
    fix: 'Set `onWorkerLost: Requeue`, if they may run twice',
  },
  TasksSetAside: {
    on: ['pool'],
    shows: ['Warning', 'Warning Event'],
    means: 'Tasks are in [a quarantine](recovery.md#what-is-set-aside)',
    fix: 'Mend the cause, then `replay`',
  },
  TasksNotSetAside: {
    on: ['pool'],
    shows: ['Warning Event'],
    means: 'Tasks were recorded as failed, but their messages could not be kept',
    fix: "See the worker's log. Replay or purge a full quarantine",
  },
  QuarantineShrank: {
    on: ['pool'],
    shows: ['Warning Event'],
    means: 'Tasks left a quarantine, and no replay had been asked for',
    fix: "Unless someone purged it, see the broker's [policies](rabbitmq.md#policies) or retention",
  },
  ReplayRequested: { on: ['pool'], shows: ['Event'], means: 'A replay waits for a worker' },
  TasksReplayed: {
    on: ['pool'],
    shows: ['Event'],
    means: 'A worker returned tasks from a quarantine',
  },
  ReplayFailed: {
    on: ['pool'],
    shows: ['Warning Event'],
    means: 'A replay was malformed, or could not be sent',
    fix: 'See the message, and ask again',
  },
} satisfies Rows;
