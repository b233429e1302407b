import { describe, expect, test } from 'vitest';
import {
  knownRuntime,
  type PodSketch,
  ScriptedPool,
  type Sketch,
  START,
} from '../../test/simulation/fixtures.ts';

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const REDIS = { visibleEtaLimit: 10_000 };

const holding = (count: number, at = START + HOUR): PodSketch => ({
  due: [{ at, count }],
  totals: { received: count, receivedWithEta: count },
});

describe('tasks for later', () => {
  test.for([
    [3, 1],
    [4, 10],
  ])('by a sample, beside a worker that runs %i of 4, need %i pods', ([running, replicas]) => {
    const sketch = { replicas: 1, pods: [{ running }], depth: { probablyDeferred: 200 } };
    expect(new ScriptedPool({}).stay(sketch, 3000).replicas).toBe(replicas);
  });

  test('in Redis wake no pod while they are being handed back, unless they stay unread', () => {
    const pool = new ScriptedPool(REDIS);
    const depth = { due: [{ at: START + HOUR, count: 200 }], probablyDeferred: 800 };
    expect(pool.stay({ depth }, 5000).replicas).toBe(0);
    expect(pool.stay({ depth }, 7000)).toMatchObject({ replicas: 1, cause: 'SortingEtas' });
  });

  test('keep the worker that is getting through them, since one behind them may be due', () => {
    const pool = new ScriptedPool({ ...REDIS, settings: { scaleDownAfterMs: 1000 } });
    for (let taken = 100; taken < 1000; taken += 100) {
      const sketch = {
        replicas: 1,
        pods: [holding(taken)],
        depth: { probablyDeferred: 1000 - taken },
      };
      expect(pool.stay(sketch, 900).replicas).toBe(1);
    }
    expect(pool.stay({ replicas: 1, pods: [holding(1000)] }, 3000).replicas).toBe(0);
  });

  test('keep the pod that was started for one, though it starts quickly and the task is unseen for a moment', () => {
    const due = [{ at: START + 19_000, count: 1 }];
    const pool = new ScriptedPool({ ...REDIS, settings: { scaleDownAfterMs: 1000 } });
    expect(pool.stay({ depth: { due } }, 1000).replicas).toBe(1);
    pool.stay({ depth: { due }, pods: [{ phase: 'Starting' }] }, 1000);
    pool.see({ pods: [{}] });
    expect(pool.stay({ pods: [{ due }] }, 4000).replicas).toBe(1);
  });

  test('in Redis need no pod until one must start, by the measured start time', () => {
    const pool = new ScriptedPool(REDIS, knownRuntime(1, 20));
    const depth = { due: [{ at: START + HOUR, count: 1 }] };
    expect(pool.see({ depth })).toMatchObject({ replicas: 0, reviewAt: START + HOUR - 35_000 });
    expect(pool.stay({ depth }, HOUR - 20_000).replicas).toBe(1);
  });

  test('keep the pod that was woken for them, though it starts sooner than expected', () => {
    const pool = new ScriptedPool({ ...REDIS, settings: { scaleDownAfterMs: 2000 } });
    const at = START + 20_000;
    pool.stay({ depth: { due: [{ at, count: 1 }] }, pods: [{ phase: 'Starting' }] }, 2000);
    pool.stay({ pods: [holding(1, at)] }, 18_000);
    expect(pool.sizes).toEqual([1]);
  });

  test('that fall due together get their pods ahead of time', () => {
    const pool = new ScriptedPool(REDIS, knownRuntime(5));
    pool.stay({ depth: { due: [{ at: START + HOUR, count: 1000 }] } }, HOUR - 5000);
    expect(pool.sizes).toEqual([0, 10]);
  });

  test.each<[string, Sketch, number, number]>([
    ['keep one pod on RabbitMQ', {}, 1000, 1],
    ['go back to Redis', REDIS, 1000, 0],
    ['keep one pod when Redis could not show them all', REDIS, 10_001, 1],
  ])('that workers hold %s', (_, broker, count, replicas) => {
    const pool = new ScriptedPool(broker);
    pool.stay({ pods: [holding(count), {}, {}] }, 30 * MINUTE);
    expect(pool.sizes).toEqual([3, replicas]);
  });

  test("are timed by the worker's clock", () => {
    const pool = new ScriptedPool(REDIS);
    const decision = pool.see({ pods: [holding(1, START + 30_000)] });
    expect(decision.reviewAt).toBe(START + 10_000);
  });

  test('add no pods while they flood through a worker', () => {
    const pool = new ScriptedPool();
    pool.see({ pods: [{}] });
    pool.stay({ depth: { ready: 5000 }, pods: [{}] }, 300);
    for (let taken = 100; taken <= 5000; taken += 100) {
      pool.stay({ depth: { ready: 5000 - taken }, pods: [holding(taken)] }, 250);
    }
    expect(pool.sizes).toEqual([1]);
  });

  test('do not hide a real backlog behind them', () => {
    const pool = new ScriptedPool();
    pool.see({ pods: [{}] });
    pool.see({ depth: { ready: 500 }, pods: [holding(300)] }, 500);
    const full = { ...holding(300), running: 4 };
    expect(pool.see({ depth: { ready: 200 }, pods: [full] }, 100).replicas).toBe(10);
  });

  test('add no pods when their worker is replaced, though new work does', () => {
    const pool = new ScriptedPool();
    const replacement = { uid: 'next', phase: 'Starting' } as const;
    pool.see({ pods: [holding(1000)] });
    pool.stay({ depth: { ready: 1000 }, pods: [{ terminating: true }, replacement] }, 2000);
    pool.stay({ depth: { ready: 1000 }, pods: [replacement] }, 20_000);
    expect(pool.sizes).toEqual([1]);
    expect(pool.see({ depth: { ready: 1012 }, pods: [replacement] }).replicas).toBe(3);
  });
});

test('a worker that cannot report what it holds is stopped ever more rarely', () => {
  const pool = new ScriptedPool({ expectsReports: false });
  const minutesUp: number[] = [];
  for (let round = 0; round < 8; round++) {
    pool.see({ depth: { probablyDeferred: 100 } }, 2000);
    const from = pool.now;
    while (pool.stay({ pods: [{ reportAge: 'never' }] }, 1000).replicas > 0);
    minutesUp.push(Math.round((pool.now - from) / MINUTE));
  }
  expect(minutesUp).toEqual([1, 2, 3, 5, 9, 17, 33, 61]);

  pool.see({ depth: { ready: 1 } }, HOUR);
  expect(pool.stay({ pods: [{ reportAge: 'never' }] }, MINUTE).replicas).toBe(0);
});

describe('rate-limited tasks', () => {
  test('add no pods, and keep one', () => {
    const pool = new ScriptedPool();
    const limited = { depth: { ready: 5000 }, pods: [{ running: 1, rateLimited: 15 }] };
    pool.stay(limited, HOUR);
    const resting = pool.stay({ ...limited, pods: [{ rateLimited: 16 }] }, HOUR);
    expect(resting).toMatchObject({ cause: 'RateLimited' });
    expect(pool.sizes).toEqual([1]);
  });

  test('do not hide a backlog that waits for slots', () => {
    const pods = [{ running: 4, reserved: 6, rateLimited: 6 }];
    expect(new ScriptedPool().see({ depth: { ready: 5000 }, pods }).replicas).toBe(10);
  });
});

test('a worker that starts sooner than was assumed stays for the schedule', () => {
  const settings = { scaleDownAfterMs: 1000 };
  const pool = new ScriptedPool({ nextScheduledAt: START + 19_000, settings });
  expect(pool.stay({}, 1000).replicas).toBe(1);
  pool.stay({ pods: [{ phase: 'Starting' }] }, 1000);
  expect(pool.stay({ pods: [{}] }, 4000)).toMatchObject({ replicas: 1, cause: 'Scheduled' });
});

test('a worker is started ahead of a schedule', () => {
  const pool = new ScriptedPool({ nextScheduledAt: START + HOUR }, knownRuntime(1, 60));
  expect(pool.stay({}, HOUR - 2 * MINUTE).replicas).toBe(0);
  expect(pool.stay({}, MINUTE)).toMatchObject({ replicas: 1, cause: 'Scheduled' });
});
