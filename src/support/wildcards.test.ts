import { expect, test } from 'vitest';
import { matchesWildcards } from './wildcards.ts';

test.for([
  ['shop.mail', 'shop.mail', true],
  ['shop.mail', 'shop.mail.send', false],
  ['shop.mail', 'shopXmail', false],
  ['shop.*', 'shop.mail.send', true],
  ['shop.*', 'shop.', true],
  ['shop.*', 'shop', false],
  ['*.send', 'shop.mail.send', true],
  ['*', '', true],
  ['a*a', 'a', false],
  ['a*b*b', 'ab', false],
  ['a*b*c', 'axcxbxc', true],
  [`${'*a'.repeat(100)}b`, 'a'.repeat(255), false],
] as const)('%s against %s is %s', ([pattern, text, expected]) => {
  expect(matchesWildcards(pattern, text)).toBe(expected);
});
