import { expect, test } from 'vitest';
import { expand, referencesIn, renameReferences } from './expansion.ts';

const VALUES = new Map([
  ['A', 'one'],
  ['B', '$(A)'],
  ['EMPTY', ''],
]);

test.for([
  ['$(A)-$(A)', 'one-one'],
  ['$(B)', '$(A)'],
  ['x$(EMPTY)y', 'xy'],
  ['$(UNSET)', '$(UNSET)'],
  ['$$(A)', '$(A)'],
  ['$$$(A)', '$one'],
  ['$$$$', '$$'],
  ['$A ${A} $', '$A ${A} $'],
  ['$(A', '$(A'],
  ['$(A$$', '$(A$'],
  ['$(A$(A))', '$(A$(A))'],
  ['$()', '$()'],
])('%s expands to %s', ([text, expanded]) => {
  expect(expand(text!, (name) => VALUES.get(name))).toBe(expanded);
});

test('what is escaped is no reference', () => {
  expect(referencesIn('$(A)$$(B)$(C)$(A)')).toEqual(['A', 'C']);
  expect(renameReferences('$(A)$$(A)$$', (name) => `X_${name}`)).toBe('$(X_A)$$(A)$$');
});
