import { expect, test } from 'vitest';
import { TOGETHER_MS, winningClaim, type Claim } from './claims.ts';

const claim = (namespace: string, more: Partial<Claim>): Claim => ({
  key: `${namespace}/default`,
  namespace,
  createdAt: namespace === 'old' ? 1 : 2,
  isIndirect: false,
  isGuest: false,
  arrivedAt: 0,
  ...more,
});
const LATE = TOGETHER_MS + 1;

test.for<[string, Partial<Claim>, Partial<Claim>, string]>([
  ['all else is equal', {}, {}, 'old'],
  ['the old one connects a little later', { arrivedAt: TOGETHER_MS }, {}, 'old'],
  ['the old one is pointed at the server later', { arrivedAt: LATE }, {}, 'new'],
  ['the old one has been a guest', { isGuest: true }, {}, 'new'],
  ['the old one has an ExternalName', { isIndirect: true }, {}, 'new'],
  ['that came first, too', { isIndirect: true }, { isGuest: true, arrivedAt: LATE }, 'new'],
  ['both have one', { isIndirect: true }, { isIndirect: true }, 'old'],
])('when %s', ([, older, newer, winner]) => {
  const claims = [claim('old', older), claim('new', newer)];
  expect(winningClaim(claims)?.namespace).toBe(winner);
  expect(winningClaim(claims.toReversed())?.namespace).toBe(winner);
});

test('a server that nobody claims has no owner', () => {
  expect(winningClaim([])).toBeUndefined();
});
