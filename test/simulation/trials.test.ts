import { expect, test } from 'vitest';
import { FAILURES, simulateTrials } from './trials.ts';

const BACKLOG = { tasksPerSecond: undefined, meanSeconds: 1, failures: 'none' };

test.for(Object.keys(FAILURES))(
  'at most one good release in a hundred is halted, with %s',
  (failures) => {
    const halted = simulateTrials(500, 1, { failures }).filter(
      ({ verdict }) => verdict === 'Halted',
    );
    expect(halted.length).toBeLessThanOrEqual(5);
  },
);

test('a good release under load passes as its duration ends', () => {
  const ends = simulateTrials(50, 1, { ...BACKLOG, sigma: 0.2 }).map(
    (end) => `${end.verdict} ${end.seconds}`,
  );
  expect(new Set(ends)).toEqual(new Set(['Passed 300']));
});

test.for([
  ['every task', 20],
  ['one name of twenty', 1],
] as const)('a release that fails %s is halted, and harms at most ten', ([, brokenNames]) => {
  const ends = simulateTrials(200, 1, { ...BACKLOG, sigma: 0.2, names: 20, brokenNames });
  expect(new Set(ends.map(({ verdict }) => verdict))).toEqual(new Set(['Halted']));
  expect(Math.max(...ends.map(({ harmed }) => harmed))).toBeLessThanOrEqual(10);
});
