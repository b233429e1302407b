import { expect, test } from 'vitest';
import { selects } from './label-selector.ts';

const expression = (key: string, operator: string, ...values: string[]) => ({
  matchExpressions: [{ key, operator, values }],
});

test.for([
  [undefined, false],
  [{}, true],
  [{ matchLabels: { app: 'shop' } }, true],
  [{ matchLabels: { app: 'shop', tier: 'web' } }, false],
  [{ matchLabels: { absent: '' } }, false],
  [expression('tier', 'In', 'web', 'worker'), true],
  [expression('absent', 'In', ''), false],
  [expression('tier', 'NotIn', 'worker'), false],
  [expression('absent', 'NotIn', 'worker'), true],
  [expression('tier', 'Exists'), true],
  [expression('constructor', 'Exists'), false],
  [expression('tier', 'DoesNotExist'), false],
  [{ matchLabels: { app: 'mall' }, ...expression('tier', 'Exists') }, false],
] as const)('%j selects a worker of the shop: %s', ([selector, expected]) => {
  expect(selects(selector as never, { app: 'shop', tier: 'worker' })).toBe(expected);
});
