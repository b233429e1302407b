import { describe, expect, test } from 'vitest';
import { Baseline } from './baseline.ts';
import {
  failsMostRuns,
  NO_FIGURES,
  usualSeconds,
  withRuns,
  type TaskFigures,
} from './task-figures.ts';

/** One run for each character: x is a failure. */
function after(runs: string, figures = NO_FIGURES, now = 0): TaskFigures {
  for (const run of runs)
    figures = withRuns(
      figures,
      { runs: 1, bad: Number(run === 'x'), exception: 'KeyError', buckets: [] },
      now,
    );
  return figures;
}

const tasks = (runs: Record<string, string>) =>
  new Map(Object.entries(runs).map(([name, text]) => [name, after(text)]));

function baselineOf(runs: Record<string, string>): Baseline {
  const baseline = new Baseline();
  baseline.learn(tasks(runs));
  // As a new leader has it.
  return new Baseline(baseline.toStore());
}

const [GOOD, FLAKY] = ['.'.repeat(200), 'x..x..x...'.repeat(20)];

describe('a regression', () => {
  test.for([
    ['every run fails', GOOD, 'xxxxx', { percent: 100, percentBefore: 0 }],
    ['a fifth fail', GOOD, 'x....'.repeat(6), { percent: 20, percentBefore: 0 }],
    ['every run fails, where 30% did', FLAKY, 'x'.repeat(13), { percent: 100, percentBefore: 30 }],
    ['four fail', GOOD, 'xxxx', undefined],
    ['one in fifty fails', GOOD, `x${'.'.repeat(49)}`.repeat(10), undefined],
    ['30% fail, as before', FLAKY, FLAKY, undefined],
    ['eight fail in a row, where 30% did', FLAKY, 'x'.repeat(8), undefined],
    ['an outage began before the release', GOOD + 'x'.repeat(40), 'x'.repeat(20), undefined],
    ['little is known of before', '.', 'xxxxx', undefined],
  ] as const)('%s', ([, before, now, expected]) => {
    expect(baselineOf({ mail: before }).findRegression(tasks({ mail: now }), 0)).toEqual(
      expected && { task: 'mail', exception: 'KeyError', ...expected },
    );
  });

  test('names the one task of many that fails', () => {
    const baseline = baselineOf({ a: GOOD, b: GOOD, c: FLAKY });
    expect(baseline.findRegression(tasks({ a: GOOD, b: 'xxxxx', c: FLAKY }), 0)?.task).toBe('b');
  });

  test('is found in names together, where each has failed too seldom', () => {
    const baseline = baselineOf({ a: GOOD, b: GOOD, c: GOOD });
    expect(baseline.findRegression(tasks({ a: 'x', b: 'xxx', c: 'xx' }), 0)?.task).toBe('b');
  });

  test('is not found in a task that is new', () => {
    expect(baselineOf({ a: GOOD }).findRegression(tasks({ b: 'x'.repeat(50) }), 0)).toBeUndefined();
  });

  test('ends once the task has run well, and does not come back for the same failures', () => {
    const baseline = baselineOf({ mail: GOOD });
    const regression = baseline.findRegression(tasks({ mail: 'x'.repeat(200) }), 0)!;
    const later = tasks({ mail: 'x'.repeat(200) + '.'.repeat(80) });
    expect(baseline.hasRecovered(regression, new Map(), 600_000)).toBe(false);
    expect(baseline.hasRecovered(regression, later, 1000)).toBe(false);
    expect(baseline.hasRecovered(regression, later, 600_000)).toBe(true);
    expect(baseline.findRegression(later, 600_000)).toBeUndefined();
  });
});

test.for([
  ['x'.repeat(8), true],
  [GOOD + 'x'.repeat(32), true],
  ['xx.'.repeat(60) + 'x', true],
  ['x'.repeat(7), false],
  [FLAKY + 'x'.repeat(8), false],
  ['x'.repeat(200) + '.'.repeat(20), false],
] as const)('most runs fail: %#', ([runs, expected]) => {
  expect(failsMostRuns(after(runs))).toBe(expected);
});

test.for([
  [[2], undefined],
  [[9, 0, 1], 0.005],
  [[8, 0, 2], 0.025],
  [[...Array<number>(20).fill(0), 5], undefined],
] as const)('the usual time of %j is %s', ([buckets, expected]) => {
  expect(usualSeconds({ ...NO_FIGURES, buckets: [...buckets] })).toBe(expected);
});
