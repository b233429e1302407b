import { expect, test } from 'vitest';
import { PROBE_PATIENCE_MS, type ProbeReport } from '../protocol/worker-state.ts';
import {
  DRAIN,
  newView,
  probeReport,
  queueState,
  START_TIMEOUT_MS,
  STUCK_AFTER_MS,
  taskRow,
} from './testing.ts';
import { ENDED_RUN_KEPT_MS, SILENT_AFTER_MS } from './worker-view.ts';

const busy = { queues: [queueState({ running: 1 })] };
const threads = { worker: { ...probeReport().worker!, pool: 'threads' } };

test.for<[string, Partial<ProbeReport>, number, string, boolean, boolean]>([
  ['starting', { phase: 'Starting' }, 0, 'Starting', false, false],
  ['consuming', {}, 0, 'Consuming', true, false],
  ['idle in an outage', { phase: 'NotConsuming' }, 0, 'NotConsuming', false, false],
  ['busy in an outage', { phase: 'NotConsuming', ...busy }, 0, 'NotConsuming', true, false],
  ['stuck', { phase: 'NotConsuming', stuck: true }, 0, 'NotConsuming', false, true],
  ['silent and idle', {}, SILENT_AFTER_MS, 'Silent', false, false],
  ['long silent and idle', {}, STUCK_AFTER_MS, 'Silent', false, true],
  ['long silent and busy', busy, STUCK_AFTER_MS, 'Silent', true, false],
  ['long silent, with tasks in its own process', threads, STUCK_AFTER_MS, 'Silent', true, false],
  ['draining', { phase: 'Draining', drain: DRAIN }, STUCK_AFTER_MS, 'Draining', true, false],
  [
    'blind',
    { problems: [{ code: 'HookFailed', subject: 'reporting' }] },
    0,
    'NoProbe',
    true,
    false,
  ],
])('a worker that is %s', ([, report, silentMs, phase, ready, stuck]) => {
  const { view, clock } = newView();
  view.apply(probeReport(report));
  clock.advance(silentMs);
  expect([view.phase(), view.isReady(), view.isStuck()]).toEqual([phase, ready, stuck]);
});

test('a worker that is silent while it starts has startTimeout', () => {
  const { view, clock } = newView();
  view.apply(probeReport({ phase: 'Starting' }));
  clock.advance(START_TIMEOUT_MS - 1);
  expect(view.isStuck()).toBe(false);
  clock.advance(1);
  expect(view.isStuck()).toBe(true);
});

test.for([
  { marks: ['launched' as const], patienceMs: PROBE_PATIENCE_MS },
  { marks: ['launched' as const, 'loading' as const], patienceMs: START_TIMEOUT_MS },
])('with marks $marks, a probe is awaited for $patienceMs ms', ({ marks, patienceMs }) => {
  const { view, clock } = newView(marks);
  clock.advance(patienceMs - 1);
  expect([view.phase(), view.isReady()]).toEqual(['Starting', false]);
  clock.advance(1);
  expect([view.phase(), view.isReady()]).toEqual(['NoProbe', true]);
});

test("the wait for a probe begins when the worker's container starts, however late", () => {
  const { view, clock, marks } = newView(['started']);
  clock.advance(3_600_000);
  expect([view.phase(), view.isReady()]).toEqual(['Starting', false]);
  marks.set('launched');
  clock.advance(PROBE_PATIENCE_MS - 1);
  expect([view.phase(), view.isReady()]).toEqual(['Starting', false]);
  clock.advance(1);
  expect(view.phase()).toBe('NoProbe');
  // An entrypoint script that took longer still.
  marks.set('loading');
  expect([view.phase(), view.isReady()]).toEqual(['Starting', false]);
});

test('a restarted sidecar does not make the pod unready', () => {
  const { view } = newView(['heard']);
  expect([view.phase(), view.isReady(), view.isStuck()]).toEqual(['Silent', true, false]);
});

test('running tasks age between reports, which is no news', () => {
  const { view, clock } = newView();
  const running = (runningMs: number) =>
    probeReport({ queues: [queueState({ running: 2, runningMs })] });
  expect(view.apply(running(100))).toBe(true);
  clock.advance(1000);
  expect(view.state().queues[0]?.runningMs).toBe(2100);
  expect(view.apply(running(2100))).toBe(false);
});

test('a dead worker holds nothing but keeps its totals, until the next one starts from zero', () => {
  const { view } = newView();
  const scheduledRuns = [{ taskId: 'a', state: 'Running' as const, at: 1 }];
  view.apply(probeReport({ ...busy, tasks: [taskRow()], scheduledRuns }));
  view.disconnect();
  expect(view.state()).toMatchObject({
    phase: 'Starting',
    queues: [queueState()],
    scheduledRuns: [],
  });
  expect([...view.tasks]).toEqual([taskRow()]);
  view.apply(probeReport({ instance: 'two' }));
  expect([...view.tasks]).toEqual([]);
});

test.for([
  ['with tasks running', 2, 2],
  ['with none', 0, undefined],
] as const)('a worker that dies in its drain %s', ([, running, interrupted]) => {
  const { view } = newView();
  view.apply(probeReport({ phase: 'Draining', drain: DRAIN, queues: [queueState({ running })] }));
  view.disconnect();
  expect(view.state().drain).toEqual({ ...DRAIN, interrupted });
});

test('a scheduled run is forgotten some time after it ended, but not while it runs', () => {
  const { view, clock } = newView();
  const running = { taskId: 'a', state: 'Running', at: 1 } as const;
  view.apply(probeReport({ scheduledRuns: [running, { taskId: 'b', state: 'Failed', at: 1 }] }));
  expect(view.state().scheduledRuns).toHaveLength(2);
  clock.advance(ENDED_RUN_KEPT_MS + 1);
  expect(view.state().scheduledRuns).toEqual([running]);
});
