import { expect, test } from 'vitest';
import {
  knownRuntime,
  type PodSketch,
  ScriptedPool,
  times,
} from '../../test/simulation/fixtures.ts';
import type { SlotLimit } from '../protocol/worker-state.ts';

const holding = (slots: number, limitedBy: SlotLimit, running = 4): PodSketch => ({
  running,
  capacity: { slots, limitedBy },
});

test.each<[string, PodSketch[], number, string]>([
  ['fixed slots', [{ running: 4 }], 10, '200 waiting, 4 running, 5s a task; held to maxReplicas'],
  [
    'room for it all',
    [holding(64, 'maxConcurrency')],
    1,
    '200 waiting, 4 running, 5s a task; 1 pod can absorb 64 (limited by maxConcurrency)',
  ],
  [
    'room for a part',
    [holding(20, 'memory')],
    3,
    '200 waiting, 4 running, 5s a task; 1 pod can absorb 20 (limited by memory), 2 more for the rest',
  ],
  [
    'a pod that has had no task, beside one that knows better',
    [holding(8, 'cpu'), holding(64, 'maxConcurrency', 0)],
    6,
    '200 waiting, 4 running, 5s a task; 2 pods can absorb 72 (limited by cpu), 4 more for the rest',
  ],
  [
    'a pod that is leaving',
    [holding(20, 'memory'), { ...holding(64, 'maxConcurrency', 0), terminating: true }],
    3,
    '200 waiting, 4 running, 5s a task; 1 pod can absorb 20 (limited by memory), 2 more for the rest',
  ],
])('200 tasks, and %s', (_name, pods, replicas, reason) => {
  const pool = new ScriptedPool({}, knownRuntime(5));
  expect(pool.stay({ pods, depth: { ready: 200 } }, 2000)).toMatchObject({ replicas, reason });
});

test('pods that the memory guard holds back are made up for', () => {
  const sizeWith = (pod: PodSketch) =>
    new ScriptedPool({}, knownRuntime(5)).stay({ pods: times(2, pod), depth: { ready: 25 } }, 2000);
  expect(sizeWith({ running: 4 }).replicas).toBe(2);
  expect(sizeWith(holding(1, 'memory', 1)).replicas).toBe(6);
});

test('pods follow at once when the tasks turn out to need the CPU', () => {
  const pool = new ScriptedPool({ depth: { ready: 200 } }, knownRuntime(5));
  pool.see({ pods: [holding(64, 'maxConcurrency')] });
  pool.see({ pods: [holding(4, 'cpu')] }, 1000);
  expect(pool.sizes).toEqual([1, 10]);
});

test('tasksPerReplica goes by its own number', () => {
  const pool = new ScriptedPool({ settings: { tasksPerReplica: 50 } });
  const decision = pool.stay({ pods: [holding(300, 'cpu')], depth: { ready: 196 } }, 2000);
  expect(decision).toMatchObject({ replicas: 4, reason: '196 waiting, 4 running' });
});
