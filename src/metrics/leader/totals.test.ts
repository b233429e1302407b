import * as fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { STATE_LIMITS, type TaskTotals, type WorkerState } from '../../protocol/worker-state.ts';
import { DRAIN, taskRow } from '../../sidecar/testing.ts';
import { PodMeter } from '../../fleet/workers/pod-meter.ts';
import { PoolTotals } from './pool-totals.ts';

function state(tasks: TaskTotals[], fields: Partial<WorkerState> = {}): WorkerState {
  const empty = { queues: [], problems: [], scheduledRuns: [] };
  return { version: 1, now: 5001, instance: 'one', phase: 'Consuming', ...empty, tasks, ...fields };
}

const row = (succeeded: number, name = 'add') =>
  taskRow({ name, succeeded, failed: [{ exception: 'ValueError', count: succeeded }] });
const rows = (count: number, from = 0) =>
  Array.from({ length: count }, (_, i) => row(1, `task-${from + i}`));
const noProbe = (phase: WorkerState['phase']) => state([], { instance: 'none', phase });

function poolAfter(states: WorkerState[], ranBefore: boolean, budget = { left: 1000 }) {
  const meter = new PodMeter({ ranBefore });
  const pool = new PoolTotals({ namespace: 'shop', name: 'web' }, budget, 0);
  for (const gains of states.map((line) => meter.read(line))) if (gains) pool.add(gains, 0);
  return pool;
}

function successes({ tasks }: PoolTotals): number {
  const all = [...tasks.values()];
  const failures = all.flatMap(({ failed }) => [...failed.values()]);
  const total = all.reduce((sum, { events }) => sum + events.succeeded, 0);
  expect(failures.reduce((sum, { value }) => sum + value, 0)).toBe(total);
  return total;
}

describe('a pod that ran before this leader', () => {
  const full = STATE_LIMITS.taskRowsPerLine;
  test.for<[string, WorkerState[], number]>([
    ['counts from its first state', [state([row(900)]), state([row(902)])], 2],
    ['counts a new name in full', [state([row(900)]), state([row(3, 'new')])], 3],
    ['counts all once it was seen empty', [state([]), state([row(3)])], 3],
    ['counts all if it was still starting', [noProbe('Starting'), state([row(3)])], 3],
    ['is not new because its sidecar is', [noProbe('Silent'), state([row(900)])], 0],
    ['counts a restarted worker in full', [state([row(9)]), state([row(2)], { instance: 'b' })], 2],
    ['has a baseline of several lines', [state(rows(full)), state(rows(5, full))], 0],
    [
      'keeps its baseline when the stream breaks in it',
      [state(rows(full)), state(rows(full)), state(rows(5, full)), state(rows(6, full))],
      1,
    ],
  ])('%s', ([, states, expected]) => {
    expect(successes(poolAfter(states, true))).toBe(expected);
  });

  test('does not count a drain again, but sees how it ends', () => {
    const draining = state([], { phase: 'Draining', drain: { ...DRAIN, requeued: 2 } });
    const drained = state([], { phase: 'Drained', drain: { ...DRAIN, requeued: 3 } });
    const pool = poolAfter([draining, drained, drained], true);
    expect(pool.counts).toMatchObject({ drains: 0, requeued: 1 });
    expect(pool.drains?.seconds).toBe(5);
  });
});

test('a pod born under this leader is counted exactly, whatever is lost or repeated', async () => {
  const step = fc.constantFrom('run', 'run', 'run', 'report', 'newSidecar', 'newWorker');
  await fc.assert(
    fc.property(fc.array(fc.tuple(step, fc.nat(2)), { maxLength: 60, size: 'max' }), (steps) => {
      const states: WorkerState[] = [];
      let [worker, ran, counts] = [0, 0, [0, 0, 0]];
      const report = () => {
        const tasks = counts.flatMap((count, name) => (count ? row(count, `${name}`) : []));
        states.push(state(tasks, { instance: `${worker}` }));
      };
      for (const [kind, name] of steps) {
        if (kind === 'run') [ran, counts] = [ran + 1, counts.with(name, counts[name]! + 1)];
        else if (kind === 'newSidecar') states.push(noProbe('Silent'));
        else report();
        if (kind === 'newWorker') [worker, counts] = [worker + 1, [0, 0, 0]];
      }
      report();
      expect(successes(poolAfter(states, false))).toBe(ran);
    }),
    { seed: 8 },
  );
});

test('totals that fall are not counted again when they rise', () => {
  const states = [5, 2, 5, 6].map((count) => state([row(count)]));
  expect(successes(poolAfter(states, false))).toBe(6);
});

test('past the limit for all pools, names are folded and nothing is lost', () => {
  const budget = { left: 10 };
  const pool = poolAfter([state(rows(50))], false, budget);
  expect([pool.tasks.size, successes(pool)]).toEqual([11, 50]);
  pool.close();
  expect(budget.left).toBe(10);
});

test('exception classes are capped across workers', () => {
  const states = Array.from({ length: 40 }, (_, i) =>
    state([taskRow({ succeeded: 1, failed: [{ exception: `E${i}`, count: 1 }] })], {
      instance: `${i}`,
    }),
  );
  const pool = poolAfter(states, false);
  expect(successes(pool)).toBe(40);
  expect([...pool.tasks.values()][0]!.failed.size).toBe(STATE_LIMITS.exceptionsPerTask + 1);
});
