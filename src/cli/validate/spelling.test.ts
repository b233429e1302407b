import { expect, test } from 'vitest';
import { meantName } from './spelling.ts';

const KNOWN = ['args', 'name', 'image', 'minReplicas', 'maxReplicas'];

test.for<[string, string | undefined]>([
  ['agrs', 'args'],
  ['arg', 'args'],
  ['MAX_REPLICAS', 'maxReplicas'],
  ['mxaRepilcas', 'maxReplicas'],
  ['maxReplica', 'maxReplicas'],
  ['manReplicaz', 'minReplicas'],
  ['page', undefined],
  ['replicas', undefined],
  ['', undefined],
  [`name${'_'.repeat(64)}`, undefined],
])('%j is taken for %s', ([wrong, meant]) => {
  expect(meantName(wrong, KNOWN)).toBe(meant);
});
