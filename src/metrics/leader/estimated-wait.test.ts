import { expect, test } from 'vitest';
import { estimatedWait, type Backlog } from './estimated-wait.ts';

const FULL: Backlog = { waiting: 40, running: 4, runningSeconds: 4, slots: 4, runtimeSeconds: 2 };

test.for<[string, Partial<Backlog>, number | undefined]>([
  ['a backlog', {}, 20],
  ['nothing waiting, even at zero', { waiting: 0, running: 0, slots: 0 }, 0],
  ['free slots for all', { waiting: 3, running: 1, runningSeconds: 1 }, 0],
  ['tasks that hang', { runningSeconds: 400 }, 1000],
  ['no task has ended yet', { runtimeSeconds: undefined }, 10],
  ['no task has begun yet', { runtimeSeconds: undefined, running: 0 }, undefined],
  ['no worker', { slots: 0, running: 0 }, undefined],
])('%s', ([, changes, seconds]) => {
  expect(estimatedWait({ ...FULL, ...changes })).toBe(seconds);
});
