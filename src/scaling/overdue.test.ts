import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { ScriptedPool, times, type Sketch } from '../../test/simulation/fixtures.ts';
import { overdueAt, watchWait, type WaitWatch } from './overdue.ts';

/** Twice the target of 30 s, and the 10 s that a start is assumed to take. */
const PATIENCE_MS = 70_000;
const backlog = { depth: { ready: 3 } };

test.for<[string, Sketch, boolean]>([
  ['pods that never come', backlog, true],
  ['a pause at zero', { ...backlog, settings: { paused: true } }, true],
  ['a fixed size of zero', { ...backlog, settings: { fixedReplicas: 0 } }, true],
  ['a worker that takes nothing', { ...backlog, pods: [{}] }, true],
  ['a pool at its maximum', { depth: { ready: 300 }, pods: times(10, { running: 4 }) }, false],
  [
    'a pod for each partition',
    { depth: { ready: 300, partitions: 2 }, pods: times(2, { running: 4 }) },
    false,
  ],
  ['a fixed size', { ...backlog, settings: { fixedReplicas: 1 } }, false],
  ['tasks for later', { depth: { due: [{ at: Infinity, count: 3 }] } }, false],
  ['a broker that cannot be read', { depth: 'unknown' }, false],
])('with %s, work is overdue: %j', ([, sketch, isOverdue]) => {
  const pool = new ScriptedPool();
  expect(pool.stay(sketch, PATIENCE_MS - 1).overdue).toEqual([]);
  expect(pool.stay(sketch, 1000).overdue).toEqual(isOverdue ? ['celery'] : []);
  expect(pool.see({ settings: sketch.settings }, 1000).overdue).toEqual([]);
});

test('against a queue whose ages are known, it is never early, and at most a quarter late', async () => {
  const second = fc.record({
    arrive: fc.nat(4),
    leave: fc.nat(4),
    repeat: fc.integer({ min: 1, max: 60 }),
  });
  await fc.assert(
    fc.property(fc.array(second, { maxLength: 20 }), (phases) => {
      const sentAt: number[] = [];
      let watch: WaitWatch | undefined;
      let now = 0;
      for (const { arrive, leave } of phases.flatMap((phase) => times(phase.repeat, phase))) {
        now += 1000;
        const finished = sentAt.splice(0, leave).length;
        sentAt.push(...times(arrive, now));
        watch = watchWait(
          watch,
          { known: true, countsAll: true, waiting: sentAt.length, finished },
          now,
          60_000,
        );
        const ageMs = now - (sentAt[0] ?? now);
        const isOverdue = (overdueAt(watch, 60_000) ?? Infinity) <= now;
        expect(isOverdue ? ageMs >= 60_000 : ageMs < 75_000).toBe(true);
        expect(watch.marks.length).toBeLessThanOrEqual(5);
      }
    }),
    { seed: 1, numRuns: 200 },
  );
});
