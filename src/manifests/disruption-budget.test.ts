import { expect, test } from 'vitest';
import { widenedBudget } from './disruption-budget.ts';

test.for<[string | number, number, number, number, string | number]>([
  ['25%', 8, 8, 0, '25%'],
  ['25%', 8, 0, 0, '25%'],
  ['25%', 10, 1, 0, 12],
  ['25%', 8, 7, 1, '25%'],
  ['25%', 8, 2, 2, 6],
  ['25%', 8, 10, 0, '25%'],
  [1, 4, 2, 0, 3],
  [0, 4, 2, 0, 0],
  ['0%', 4, 2, 0, '0%'],
])(
  '%s of %i, with %i ready and %i evicted, is written as %s',
  ([setting, wanted, ready, evicted, written]) => {
    expect(widenedBudget(setting, { wanted, ready, evicted })).toBe(written);
  },
);
