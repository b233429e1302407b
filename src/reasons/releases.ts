import type { Rows } from './row.ts';

export const RELEASE_REASONS = {
  TasksFailing: {
    on: ['pool'],
    shows: ['Warning'],
    means:
      'A task [fails clearly more since a release](releasing.md#by-default-a-warning), or fails most of its runs',
    fix: "`rollback`, or see the workers' logs. `rollout.ignoreTasks` leaves a task out",
  },
  TasksStuck: {
    on: ['pool'],
    shows: ['Warning'],
    means:
      'Every slot has a task that is [far beyond its usual time](releasing.md#failures-with-no-release)',
    fix: 'Find what they wait for, and give them a time limit',
  },
  OnTrial: {
    on: ['pool'],
    shows: ['Reconciling'],
    means: 'One pod of the new template is [on trial](releasing.md#a-trial-first)',
  },
  TrialPassed: { on: ['pool'], shows: ['Event'], means: 'A release has passed, and is rolled out' },
  Unjudged: {
    on: ['pool'],
    shows: ['Ready'],
    means: 'It works, but its release had too little traffic in its trial to be judged',
  },
  RolloutHalted: {
    on: ['pool'],
    shows: ['Stalled'],
    means: 'A release failed its trial, and the template before it does the work',
    fix: 'Change the template, or `promote`',
  },
  RolledBack: {
    on: ['pool'],
    shows: ['Stalled'],
    means: '[`rollback`](releasing.md#going-back) has put the last good template to work',
    fix: 'Change the template, or `promote`',
  },
  Promoted: { on: ['pool'], shows: ['Event'], means: '`promote` has released the newest template' },
  FellBack: {
    on: ['pool'],
    shows: ['Warning Event'],
    means:
      "The new template's pods [cannot start](releasing.md#pods-that-cannot-start), so the pool scales with the one before",
    fix: 'The Ready condition says why',
  },
  TemplateTooLarge: {
    on: ['pool'],
    shows: ['Warning'],
    means: 'The Deployment has no room to record the templates that the pool could go back to',
    fix: 'Move large values to a ConfigMap',
  },
  MovingBroker: {
    on: ['pool'],
    shows: ['Ready'],
    means:
      "It works, and some workers stay at [the broker's old address](releasing.md#moving-to-another-broker)",
  },
  BrokerMoved: { on: ['pool'], shows: ['Event'], means: 'No task is left at the old address' },
  TasksLeftBehind: {
    on: ['pool'],
    shows: ['Warning Event'],
    means: 'The pool has left an address where tasks may still wait',
    fix: 'Give a pool a CeleryBroker with that address',
  },
} satisfies Rows;
