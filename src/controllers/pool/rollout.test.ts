import { expect, test } from 'vitest';
import type { WorkerPod } from '../../fleet/cache/worker-pod.ts';
import { advanceRollout, provesAt, type Rollout } from './rollout.ts';

/** Each step is a template's name, with + once a pod of it is ready, ! while one fails, or ? while its broker is unchecked. */
function statesAlong(steps: string, deployed?: string): string {
  let rollout: Rollout | undefined;
  const states = steps.split(' ').map(([templateHash = '', news]) => {
    rollout = advanceRollout(rollout, {
      templateHash,
      deployed:
        deployed === undefined ? undefined : deployed === templateHash ? 'present' : 'earlier',
      hasRun: news === '+',
      isFailing: news === '!',
      hasUncheckedBroker: news === '?',
    });
    deployed = templateHash;
    return rollout.state;
  });
  return states.join(' ');
}

test.for([
  ['a a+ a', undefined, 'Untried Proven Proven'],
  ['a a! a a+', undefined, 'Untried Trying Trying Proven'],
  ['a? a+ a?', undefined, 'Trying Proven Proven'],
  ['a+ a!', undefined, 'Proven Proven'],
  ['a+ b b! b+', undefined, 'Proven Trying Trying Proven'],
  ['a+ b c a', undefined, 'Proven Trying Trying Proven'],
  ['a b a', undefined, 'Untried Trying Untried'],
  ['a+ b+ a', undefined, 'Proven Proven Trying'],
  ['a a! b a', undefined, 'Untried Trying Trying Trying'],
  // A pool whose status has no rollout, as it was, and as it was edited during the upgrade.
  ['a', 'a', 'Untried'],
  ['b', 'a', 'Trying'],
] as const)('%s, after %s', ([steps, deployed, states]) => {
  expect(statesAlong(steps, deployed)).toBe(states);
});

const restarted = { workerEnded: { at: 500, exitCode: 1 }, workerRunningSince: 1000 };

test.for([
  ['that is not ready', { unready: { text: '', since: 0 } }, 'Consuming', Infinity],
  ['that has never restarted', { workerRunningSince: 1000 }, undefined, 0],
  ['whose worker consumes after a restart', restarted, 'Consuming', 0],
  ['with no probe after a restart', restarted, 'NoProbe', 61_000],
  ['that is starting again', restarted, 'Starting', 61_000],
  ['that cannot be asked after a restart', restarted, undefined, 61_000],
] as const)('a pod %s', ([, pod, phase, time]) => {
  expect(provesAt(pod as WorkerPod, phase)).toBe(time);
});
