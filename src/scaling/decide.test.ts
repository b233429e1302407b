import { describe, expect, test } from 'vitest';
import {
  knownRuntime,
  type PodSketch,
  ScriptedPool,
  type Sketch,
  START,
  times,
} from '../../test/simulation/fixtures.ts';
import { type Learned, learnedFrom } from './history.ts';

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const idle = (count: number): Sketch => ({ pods: times(count, {}) });

describe('the first decision', () => {
  test.each<[string, Sketch, Learned | undefined, number, string]>([
    ['no work', {}, undefined, 0, 'Idle'],
    ['one task', { depth: { ready: 1 } }, undefined, 1, 'Work'],
    ['a burst of unknown tasks', { depth: { ready: 200 } }, undefined, 10, 'Maximum'],
    ['a burst of 5 s tasks', { depth: { ready: 200 } }, knownRuntime(5), 10, 'Maximum'],
    ['a burst of 0.1 s tasks', { depth: { ready: 200 } }, knownRuntime(0.1), 1, 'Work'],
    ['16 unknown tasks', { depth: { ready: 16 } }, undefined, 4, 'Work'],
    ['16 tasks of 30 s', { depth: { ready: 16 } }, knownRuntime(30), 4, 'Work'],
    ['16 tasks of an hour', { depth: { ready: 16 } }, knownRuntime(3600), 4, 'Work'],
    ['a lax target', { depth: { ready: 200 }, targetWaitMs: HOUR }, knownRuntime(5), 1, 'Work'],
    ['a target of zero', { depth: { ready: 9 }, targetWaitMs: 0 }, knownRuntime(1), 3, 'Work'],
    [
      'tasksPerReplica',
      { depth: { ready: 41 }, settings: { tasksPerReplica: 20 } },
      knownRuntime(60),
      3,
      'Work',
    ],
    ['a minimum', { settings: { minReplicas: 2 } }, undefined, 2, 'Minimum'],
    ['a fixed size', { settings: { fixedReplicas: 12, paused: true } }, undefined, 12, 'Fixed'],
    [
      'a fixed zero',
      { depth: { ready: 9 }, settings: { fixedReplicas: 0 } },
      undefined,
      0,
      'Fixed',
    ],
    [
      'a pause',
      { replicas: 3, depth: { ready: 200 }, settings: { paused: true } },
      undefined,
      3,
      'Paused',
    ],
    ['unknown queues', { queues: [], learningQueues: true }, undefined, 1, 'LearningQueues'],
    ['stranded messages', { depth: { stranded: 500 } }, undefined, 1, 'Stranded'],
    ["a dead worker's messages, not yet overdue", { depth: { unacked: 9 } }, undefined, 0, 'Idle'],
    ['a sample of ETAs', { depth: { probablyDeferred: 50_000 } }, undefined, 1, 'SortingEtas'],
    ['a restart', idle(6), undefined, 6, 'Cooldown'],
    ['a lowered maximum', { ...idle(6), settings: { maxReplicas: 2 } }, undefined, 2, 'Maximum'],
  ])('%s', (_, sketch, learned, replicas, cause) => {
    expect(new ScriptedPool({}, learned).see(sketch)).toMatchObject({ replicas, cause });
  });

  test('says why in plain words', () => {
    const pool = new ScriptedPool({}, knownRuntime(2.14));
    const { reason } = pool.see({ depth: { ready: 41 }, pods: times(3, { running: 4 }) });
    expect(reason).toMatch(/^41 waiting, 12 running, 2.1s a task/);
  });
});

describe('partitions', () => {
  test.each<[number, Sketch['settings'], number, string]>([
    [1, {}, 1, "200 waiting, 0 running; held to the topic's 1 partition, which feeds one pod"],
    [
      3,
      {},
      3,
      "200 waiting, 0 running; held to the topic's 3 partitions, since each feeds one pod",
    ],
    [
      3,
      { tasksPerReplica: 1 },
      3,
      "200 waiting, 0 running; held to the topic's 3 partitions, since each feeds one pod",
    ],
    [3, { minReplicas: 5 }, 5, 'at minReplicas'],
    [64, {}, 10, '200 waiting, 0 running; held to maxReplicas'],
  ])('%i with %j make %i pods', (partitions, settings, replicas, reason) => {
    const decision = new ScriptedPool().see({ depth: { ready: 200, partitions }, settings });
    expect(decision).toMatchObject({ replicas, reason });
  });
});

describe('growing', () => {
  test('a full pool meets a burst at once', () => {
    const pool = new ScriptedPool();
    pool.see(idle(1));
    pool.see({ depth: { ready: 184 }, pods: [{ running: 4, reserved: 12 }] }, 200);
    expect(pool.sizes).toEqual([1, 10]);
  });

  test('messages seen both in the broker and in a worker add no pods', () => {
    const pool = new ScriptedPool();
    const others = times<PodSketch>(3, { phase: 'Starting' });
    const first = { running: 4, reserved: 12 };
    pool.see({ depth: { ready: 16 } });
    pool.see({ depth: { ready: 16 }, pods: [first, ...others] }, 3000);
    pool.stay({ pods: [first, ...others] }, 1000);
    pool.stay({ depth: { ready: 12 }, pods: [first, ...others] }, 500);
    pool.stay({ depth: { ready: 12 }, pods: [{ running: 4 }, ...others] }, 5000);
    expect(pool.sizes).toEqual([4]);
  });

  test('prefetched tasks count', () => {
    const pool = new ScriptedPool();
    pool.stay({ pods: [{ running: 4, reserved: 12 }] }, 1000);
    expect(pool.sizes).toEqual([1, 4]);
  });

  test('tasks on a terminating pod need no new slot', () => {
    const pool = new ScriptedPool();
    const pods = [{ running: 4 }, ...times(3, { running: 4, terminating: true })];
    pool.stay({ pods }, MINUTE);
    expect(pool.sizes).toEqual([1]);
  });

  test("Redis's unacked messages are not added to what the workers report", () => {
    const pool = new ScriptedPool();
    pool.stay({ depth: { unacked: 8 }, pods: times(2, { running: 4 }) }, MINUTE);
    expect(pool.sizes).toEqual([2]);
  });

  test('tasks far slower than was learned get their slots within the target', () => {
    const pool = new ScriptedPool({}, knownRuntime(0.01));
    const stuck = (ms: number) => ({
      depth: { ready: 12 },
      pods: [{ running: 4, runningMs: 4 * ms }],
    });
    expect(pool.stay(stuck, 24_000).replicas).toBe(4);
  });

  test('very short tasks are sized by what a worker gets through, not by their runtime', () => {
    const pool = new ScriptedPool();
    // 200 a second, though four slots at 1 ms would suggest 4,000.
    const backlog = (ms: number): Sketch => {
      const finished = 1 + ms / 5;
      const totals = { received: finished, finished, finishedMs: finished };
      return { depth: { ready: 20_000 }, pods: [{ totals }] };
    };
    expect(pool.stay(backlog, 4000).replicas).toBeGreaterThanOrEqual(6);
  });

  test('each queue is sized for its own target', () => {
    const learned = {
      startSeconds: 5,
      queues: ['mail', 'reports'].map((name) => ({ name, runtimeSeconds: 2 })),
    };
    const sizeWith = (mail: number, reports: number) => {
      const queue = (name: string, ready: number, targetWaitMs: number) => {
        const depth = { ready, due: [], probablyDeferred: 0, unacked: 0, stranded: 0 };
        return { name, targetWaitMs, reading: { depth, readAt: START }, peers: [] };
      };
      const queues = [queue('mail', mail, 15_000), queue('reports', reports, HOUR)];
      return new ScriptedPool({}, learned).see({ queues }).replicas;
    };
    expect([sizeWith(100, 0), sizeWith(0, 100)]).toEqual([6, 1]);
  });
});

describe('shrinking', () => {
  test('the surplus is timed from when the work ended, however rarely it is asked', () => {
    const pool = new ScriptedPool();
    pool.see({ pods: times(2, { running: 4 }) });
    const ended = pool.see(idle(2), HOUR);
    expect(ended).toMatchObject({ replicas: 2, cause: 'Cooldown', reviewAt: pool.now + MINUTE });
    expect(pool.see(idle(2), MINUTE - 1).replicas).toBe(2);
    expect(pool.see(idle(2), 1)).toMatchObject({ replicas: 0, reviewAt: undefined });
  });

  test('a task that outlasts scaleDownAfter keeps its pod, and only that', () => {
    const pool = new ScriptedPool();
    const oneBusy = (ms: number) => ({ pods: [{ running: 1, runningMs: ms }, {}, {}, {}] });
    pool.stay(oneBusy, HOUR);
    expect(pool.sizes).toEqual([4, 1]);
  });

  test('long tasks keep their pods, though they would fit on one', () => {
    const pool = new ScriptedPool();
    pool.stay((ms) => ({ pods: times(3, { running: 1, runningMs: ms }) }), HOUR);
    expect(pool.sizes).toEqual([3]);
  });

  test('tasks too short to be seen running keep one pod', () => {
    const pool = new ScriptedPool();
    for (let finished = 0; finished < 20; finished++) {
      pool.stay({ pods: [{ totals: { finished, finishedMs: finished * 20 } }] }, 45_000);
    }
    expect(pool.sizes).toEqual([1]);
  });

  test('a backlog keeps its pods until it is cleared, even under a long target', () => {
    const pool = new ScriptedPool({ targetWaitMs: HOUR }, knownRuntime(10));
    const { replicas } = pool.see({ depth: { ready: 7600 } });
    const draining = (ms: number): Sketch => {
      const finished = Math.floor(ms / 10_000) * 4;
      const totals = { finished, finishedMs: finished * 10_000 };
      return {
        depth: { ready: 7600 - finished * replicas },
        pods: times(replicas, { running: 3, totals }),
      };
    };
    pool.stay(draining, 30 * MINUTE);
    expect(pool.sizes).toEqual([6]);
  });

  test('leaving a fixed size goes through scaleDownAfter', () => {
    const pool = new ScriptedPool();
    pool.see({ settings: { fixedReplicas: 5 } });
    expect(pool.see(idle(5), HOUR).replicas).toBe(5);
    expect(pool.stay(idle(5), MINUTE).replicas).toBe(0);
  });

  test('a clock that steps back delays it by no more than scaleDownAfter', () => {
    const pool = new ScriptedPool();
    pool.see(idle(3));
    pool.see(idle(3), -HOUR);
    expect(pool.stay(idle(3), MINUTE).replicas).toBe(0);
  });
});

describe('when something cannot be seen', () => {
  test.each<[string, Sketch]>([
    ['unknown', { depth: 'unknown' }],
    ['stale', { readingAge: 20_000 }],
  ])('%s depth holds the size, and the surplus is timed from its return', (_, fault) => {
    const pool = new ScriptedPool();
    expect(pool.stay({ ...idle(4), ...fault }, HOUR).cause).toBe('DepthUnknown');
    pool.stay(idle(4), MINUTE - 1);
    expect(pool.sizes).toEqual([4]);
  });

  test.each([
    [undefined, [0, 1]],
    [3, [0, 3]],
    [0, [0]],
  ])('fallbackReplicas %s applies once the outage has lasted', (fallbackReplicas, sizes) => {
    const pool = new ScriptedPool({ depth: 'unknown', settings: { fallbackReplicas } });
    expect(pool.stay({}, 9000).replicas).toBe(0);
    pool.stay({}, MINUTE);
    expect(pool.sizes).toEqual(sizes);
  });

  test.each<[string, PodSketch]>([
    ['falls silent', { reportAge: 20_000 }],
    ['was idle just before its stream broke', { unreachable: true }],
  ])('a pod that %s holds the size, but not for ever', (_, pod) => {
    const pool = new ScriptedPool();
    const silent = { pods: [pod, {}] };
    expect(pool.stay(silent, 4 * MINUTE)).toMatchObject({ replicas: 2, cause: 'WorkersUnknown' });
    expect(pool.stay(silent, 2 * MINUTE).replicas).toBe(0);
  });

  test('pods that never report are scaled by depth alone, and the reason says so', () => {
    const pool = new ScriptedPool({ pods: times(3, { reportAge: 'never' }) }, knownRuntime(0.1));
    const { replicas, reason } = pool.stay({ depth: { ready: 20 } }, MINUTE);
    expect(replicas).toBe(5);
    expect(reason).toContain('no report from 3 pods, so going by queue depth alone');
    expect(pool.stay({ depth: { unacked: 7 } }, HOUR).replicas).toBe(2);
    expect(pool.stay({}, MINUTE).replicas).toBe(0);
  });

  test.each<[string, PodSketch]>([
    ['never starts', { reportAge: 'never', ready: false }],
    ['crashes before it consumes', { phase: 'Starting' }],
    ['has no probe', { phase: 'NoProbe' }],
  ])('a pod that %s does not delay scaling in', (_, pod) => {
    expect(new ScriptedPool().stay({ pods: [pod] }, MINUTE).replicas).toBe(0);
  });
});

describe('what is learned', () => {
  const started = () => {
    const pool = new ScriptedPool();
    pool.see({ depth: { ready: 3 }, pods: [{ phase: 'Starting' }] });
    pool.see({ pods: [{ running: 3 }] }, 7000);
    return pool;
  };

  test('is the start time and the runtime, and stays put while the pool is idle', () => {
    const pool = started();
    const done = { pods: [{ totals: { finished: 3, finishedMs: 6420 } }] };
    const first = pool.see(done, 2140);
    const learned = { startSeconds: 7, queues: [{ name: 'celery', runtimeSeconds: 2.1 }] };
    expect(learnedFrom(first.history)).toEqual(learned);
    expect(pool.see(done, 1000).reason).toBe(pool.see(done, 30_000).reason);
    pool.stay(done, HOUR);
    expect(learnedFrom(pool.see({}, 1000 * HOUR).history)).toEqual(learned);
  });

  test('leaves out the start of a pod that was first seen running', () => {
    const pool = new ScriptedPool();
    pool.see({ pods: [{ createdAt: START - HOUR, reportAge: 'never' }] });
    expect(learnedFrom(pool.see({ pods: [{ createdAt: START - HOUR }] }, 100).history)).toEqual({});
  });

  test('ignores nonsense in status', () => {
    const pool = new ScriptedPool({}, knownRuntime(Number.NaN, -1));
    expect(pool.see({ depth: { ready: 16 } }).replicas).toBe(4);
  });
});
