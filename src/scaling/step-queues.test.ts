import { expect, test } from 'vitest';
import { ScriptedPool } from '../../test/simulation/fixtures.ts';

const MINUTE = 60_000;
const ONE_POD = { pods: [{}] };

test.for([
  [undefined, 1],
  [100, 5],
] as const)('500 messages with tasksPerReplica %s ask for %i pods', ([tasksPerReplica, pods]) => {
  const pool = new ScriptedPool({ takenByStep: true, settings: { tasksPerReplica } });
  expect(pool.see({ depth: { ready: 500 } }).replicas).toBe(pods);
});

test('a queue that is never empty keeps one pod, is not overdue, and lets go once it is', () => {
  const pool = new ScriptedPool({ takenByStep: true });
  const moving = (ms: number) => ({ ...ONE_POD, depth: { ready: ms % 2000 < 1000 ? 300 : 290 } });
  expect(pool.stay(moving, 10 * MINUTE).overdue).toEqual([]);
  pool.stay(ONE_POD, 2 * MINUTE);
  expect(pool.sizes).toEqual([1, 0]);
});

test('a queue that never falls is overdue', () => {
  const pool = new ScriptedPool({ takenByStep: true });
  expect(pool.stay({ ...ONE_POD, depth: { ready: 9 } }, 3 * MINUTE).overdue).toEqual(['celery']);
});

/** The worker takes each message unseen, so one shows only while the pool is at zero. */
function minutesAwake(restMs: number): number[] {
  const pool = new ScriptedPool({ takenByStep: true });
  return Array.from({ length: 5 }, () => {
    pool.see({ depth: { ready: 1 } }, restMs);
    const wokenAt = pool.now;
    while (pool.see(ONE_POD, 1000).replicas > 0);
    return Math.round((pool.now - wokenAt) / MINUTE);
  });
}

test('steady traffic stops the pool ever more seldom, and rare traffic does not hold it', () => {
  expect(minutesAwake(45_000)).toEqual([1, 2, 3, 5, 9]);
  expect(minutesAwake(5 * MINUTE)).toEqual([1, 1, 1, 1, 1]);
});
