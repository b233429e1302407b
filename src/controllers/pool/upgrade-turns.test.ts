import { expect, test } from 'vitest';
import type { Deployment } from '../../fleet/cache/deployment.ts';
import { LONGEST_TURN_MS, UpgradeTurns } from './upgrade-turns.ts';

const NOW = 10 * LONGEST_TURN_MS;

/** With a Deployment named by its index for each turn that began so long ago. */
function turnsOf(agesMs: number[]) {
  const rolling = agesMs.map(
    (age, index) =>
      ({
        metadata: { namespace: 'shop', name: `${index}` },
        upgradingSince: NOW - age,
      }) as Deployment,
  );
  const visited: string[] = [];
  const handlers: ((before?: Deployment, after?: Deployment) => void)[] = [];
  const turns = new UpgradeTurns(
    { inGroup: () => rolling, onChange: (handler) => void handlers.push(handler) },
    { now: () => NOW },
    (key) => visited.push(key),
  );
  return { turns, visited, endOne: () => handlers[0]!(rolling.pop(), undefined) };
}

test.for<[number[], number, number | undefined]>([
  [[], 3, undefined],
  [[0, 1000], 1, LONGEST_TURN_MS - 1000],
  [[0, 0, LONGEST_TURN_MS - 1], 0, 1],
  [[0, 0, LONGEST_TURN_MS], 1, LONGEST_TURN_MS],
  [[0, 0, 0, 0], 0, LONGEST_TURN_MS],
  // From a clock that was a little ahead, and far ahead.
  [[-1000], 2, LONGEST_TURN_MS + 1000],
  [[-LONGEST_TURN_MS], 3, undefined],
])('beside turns that began %j ms ago, %i pools may begin', ([ages, free, reviewInMs]) => {
  const { turns } = turnsOf(ages);
  expect(['a', 'b', 'c', 'd'].filter((key) => turns.claim(key))).toHaveLength(free);
  expect(turns.reviewAt).toBe(reviewInMs && NOW + reviewInMs);
});

test('those that wait are visited once, when a write has failed or a turn has ended', () => {
  const { turns, visited, endOne } = turnsOf([0, 0]);
  expect(['a', 'b', 'c'].map((key) => turns.claim(key))).toEqual([true, false, false]);
  turns.release('b');
  expect(visited).toEqual([]);
  turns.release('a');
  expect(visited.splice(0)).toEqual(['b', 'c']);

  expect(['b', 'c'].map((key) => turns.claim(key))).toEqual([true, false]);
  endOne();
  endOne();
  expect(visited).toEqual(['c']);
});
