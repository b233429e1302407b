import { expect, test } from 'vitest';
import {
  DRAIN_START_PATIENCE_MS,
  DrainWaiters,
  EXIT_PATIENCE_MS,
  MAX_WAITERS,
  REAPING_MS,
} from './drain-waiters.ts';
import type { Mark } from './run-directory.ts';
import { SIGNAL_PATIENCE_MS, wasStoppedAtStart } from './stop-request.ts';
import { DRAIN, newView, probeReport } from './testing.ts';

function setUp({ probe = true } = {}) {
  const { view, marks, clock } = newView();
  if (probe) view.apply(probeReport());
  const waiters = new DrainWaiters(view, marks, clock);
  let released = false;
  const withdraw = waiters.add(() => (released = true));
  const isReleasedAfter = (ms: number) => {
    waiters.review();
    clock.advance(ms);
    waiters.review();
    return released;
  };
  return { view, marks, waiters, withdraw, isReleasedAfter };
}

test('with no probe there is nothing to wait for', () => {
  expect(setUp({ probe: false }).isReleasedAfter(0)).toBe(true);
});

test.for([
  ['shutdown', ['worker', 'other']],
  ['drain', []],
] as const)("once the probe's %s has failed, the hooks that go are %j", ([subject, expected]) => {
  const { view, marks, clock } = newView();
  view.apply(probeReport());
  marks.set('drain');
  const waiters = new DrainWaiters(view, marks, clock);
  const released: string[] = [];
  waiters.add(() => released.push('worker'));
  expect(released).toEqual([]);

  view.apply(probeReport({ problems: [{ code: 'HookFailed', subject }] }));
  waiters.add(() => released.push('other'), 'other');
  expect(released).toEqual(expected);
});

test('asking starts no drain, and is answered if none starts', () => {
  const { marks, isReleasedAfter } = setUp();
  expect(isReleasedAfter(DRAIN_START_PATIENCE_MS - 1)).toBe(false);
  expect(isReleasedAfter(1)).toBe(true);
  expect(marks.setAt('drain')).toBeUndefined();
});

test('a request is held through the drain, until the worker has gone and been reaped', () => {
  const { view, marks, waiters, isReleasedAfter } = setUp();
  marks.set('drain');
  expect(isReleasedAfter(3_600_000)).toBe(false);
  view.apply(probeReport({ phase: 'Drained', drain: DRAIN }));
  expect(isReleasedAfter(1000)).toBe(false);
  view.disconnect();
  waiters.noteWorkerGone();
  expect(isReleasedAfter(REAPING_MS - 1)).toBe(false);
  expect(isReleasedAfter(1)).toBe(true);
});

test("a worker's own request is answered as it exits, so that SIGTERM still finds it", () => {
  const { view, marks, waiters, isReleasedAfter } = setUp();
  let isOtherReleased = false;
  waiters.add(() => (isOtherReleased = true), 'other');
  view.apply(probeReport({ phase: 'Drained', drain: DRAIN }));
  expect(isReleasedAfter(1000)).toBe(false);
  marks.isWorkerExiting = () => true;
  expect([isReleasedAfter(0), isOtherReleased]).toEqual([true, false]);
});

test('a drained worker that does not exit is not waited for long', () => {
  const { view, isReleasedAfter } = setUp();
  view.apply(probeReport({ phase: 'Drained', drain: DRAIN }));
  expect(isReleasedAfter(EXIT_PATIENCE_MS)).toBe(true);
});

test('only so many requests are held', () => {
  const { waiters, withdraw } = setUp();
  for (let count = 1; count < MAX_WAITERS; count++) expect(waiters.add(() => {})).toBeDefined();
  expect(waiters.add(() => {})).toBeUndefined();
  withdraw!();
  expect(waiters.add(() => {})).toBeDefined();
});

test("another container's request outlasts the worker's, and does not show that the pod goes", () => {
  const { view, marks, clock } = newView();
  view.apply(probeReport());
  const waiters = new DrainWaiters(view, marks, clock);
  let released = false;
  marks.set('stopping');
  waiters.add(() => (released = true), 'other');
  expect(marks.setAt('drain')).toBeUndefined();

  view.apply(probeReport({ phase: 'Drained', drain: DRAIN }));
  waiters.review();
  clock.advance(2 * EXIT_PATIENCE_MS);
  waiters.review();
  expect(released).toBe(false);
  view.disconnect();
  waiters.noteWorkerGone();
  clock.advance(REAPING_MS + 10);
  expect(released).toBe(true);
});

test.for([
  { workerWaits: true, afterMs: 50, drains: true },
  { workerWaits: false, afterMs: SIGNAL_PATIENCE_MS - 1, drains: false },
  { workerWaits: false, afterMs: SIGNAL_PATIENCE_MS, drains: true },
])(
  "SIGTERM $afterMs ms after the sidecar's preStop, with the worker's: $workerWaits",
  ({ workerWaits, afterMs, drains }) => {
    const { view, marks, clock } = newView();
    view.apply(probeReport());
    const waiters = new DrainWaiters(view, marks, clock);
    if (workerWaits) waiters.add(() => {});
    marks.set('stopping');
    const askedAt = clock.now();
    clock.advance(afterMs);
    waiters.noteSidecarStopping();
    expect([marks.setAt('drain'), marks.setAt('stopping')]).toEqual([
      drains ? askedAt : undefined,
      undefined,
    ]);
  },
);

test.for<[Mark[], number, boolean, boolean]>([
  [[], 1, false, false],
  [['stopping'], 1, true, true],
  [['drain'], 1, true, true],
  [['started', 'drain'], 1, false, false],
  [['started', 'heard', 'stopping'], 1, false, false],
  [['started', 'stopping'], -1, true, true],
  [['started', 'heard', 'drain'], -1, false, true],
])('a sidecar that finds %j from %i ms before its start', ([before, agoMs, exits, drains]) => {
  const { marks, clock } = newView(before);
  expect(wasStoppedAtStart(marks, clock.now() + agoMs)).toBe(exits);
  expect([marks.setAt('drain') !== undefined, marks.setAt('stopping')]).toEqual([
    drains,
    undefined,
  ]);
});
