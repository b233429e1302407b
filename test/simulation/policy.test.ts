import { describe, expect, test, vi } from 'vitest';
import {
  cheapest,
  leastPodSeconds,
  runGrowingPolicy,
  runPolicy,
  sweepFixed,
  sweepHpa,
  trialOf,
} from './compare.ts';
import { simulate } from './simulate.ts';
import { WORKLOADS } from './workloads.ts';

// Seconds of pure computing, which a busy machine stretches many times over.
vi.setConfig({ testTimeout: 300_000 });

const SEED = 7;
const lasting = (name: keyof typeof WORKLOADS, hours: number) => ({
  ...WORKLOADS[name],
  seconds: hours * 3600,
});

describe('the simulator', () => {
  test("agrees with Erlang's formula for a fixed number of slots", () => {
    const { tasks, conditions } = trialOf({ ...lasting('steady', 24), rate: () => 0.6 }, 0, SEED);
    const { onTime } = simulate(tasks, () => 1, { ...conditions, targetWaitSeconds: 5 });
    // Four slots under a load of three: 50.94% wait at all, and 1/e of those over one runtime.
    expect(1 - onTime).toBeCloseTo(0.5094 / Math.E, 1.5);
  });

  test("charges for a pod's start and for its drain", () => {
    const { conditions } = trialOf(lasting('steady', 1), 5, SEED);
    const outcome = simulate(
      [{ arrival: 0, runtime: 100 }],
      ({ time }) => (time < 10 ? 1 : 0),
      conditions,
    );
    expect(outcome).toMatchObject({ onTime: 1, podSeconds: 105 });
  });
});

describe('the policy', () => {
  test.each([
    ['daily', 24, 5, 1.2],
    ['steady', 3, 5, 1.15],
    ['steady', 3, 60, 1.2],
    ['bursts', 3, 5, 6],
    ['heavy-tail', 3, 5, 1.25],
    ['heavy-tail', 3, 60, 1.3],
    ['long', 3, 5, 1.45],
    ['long', 3, 60, 1.45],
  ] as const)(
    'keeps to the target: %s for %d h, pods starting in %d s',
    (name, hours, start, most) => {
      const trial = trialOf(lasting(name, hours), start, SEED);
      const { onTime, podSeconds } = runPolicy(trial);
      expect(onTime).toBeGreaterThanOrEqual(0.95);
      expect(podSeconds / leastPodSeconds(trial)).toBeLessThan(most);
    },
  );

  test('meets bursts with a start that takes half of the target', () => {
    const trial = trialOf(lasting('bursts', 3), 15, SEED);
    trial.conditions.maxReplicas = 40;
    expect(runPolicy(trial).onTime).toBeGreaterThanOrEqual(0.95);
  });

  test('meets bursts with a start of twice the target, if one warm pod can grow', () => {
    const trial = trialOf(lasting('bursts', 3), 60, SEED);
    const [fixed, growing] = [runGrowingPolicy(trial, 4), runGrowingPolicy(trial, 64)];
    expect(fixed.onTime).toBeLessThan(0.5);
    expect(growing.onTime).toBeGreaterThanOrEqual(0.95);
    expect(growing.podSeconds).toBeLessThan(0.5 * fixed.podSeconds);
  });

  test.each([
    ['steady', 8],
    ['heavy-tail', 12],
    ['long', 12],
  ] as const)('orders pods for what growth cannot absorb: %s, at most %d slots', (name, most) => {
    const trial = trialOf(lasting(name, 3), 60, SEED);
    const { onTime, podSeconds, changesPerHour } = runGrowingPolicy(trial, most);
    expect(onTime).toBeGreaterThanOrEqual(0.95);
    expect(podSeconds).toBeLessThan(0.6 * runPolicy(trial).podSeconds);
    expect(changesPerHour).toBeLessThanOrEqual(12);
  });

  // A load just under a whole number of pods is the hardest to hold still.
  test.each([0.5, 3, 5.5, 6.3, 12])('does not flap at a steady %d tasks a second', (rate) => {
    const trial = trialOf({ ...lasting('steady', 3), rate: () => rate }, 5, SEED);
    expect(runPolicy(trial).changesPerHour).toBeLessThanOrEqual(8);
  });

  test('needs fewer pods than any HPA target when pods start slowly', () => {
    const trial = trialOf(lasting('heavy-tail', 2), 60, SEED);
    const hpa = cheapest(sweepHpa(trial, false), 0.95)!;
    expect(runPolicy(trial).podSeconds).toBeLessThan(0.9 * hpa.podSeconds);
  });

  test('needs far fewer pods than any fixed size under bursts', () => {
    const trial = trialOf(lasting('bursts', 2), 5, SEED);
    const fixed = cheapest(sweepFixed(trial), 0.95)!;
    expect(runPolicy(trial).podSeconds).toBeLessThan(0.5 * fixed.podSeconds);
  });
});
