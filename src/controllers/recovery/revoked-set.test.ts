import { expect, test } from 'vitest';
import { KEPT_FOR_ETAS_MS, MOST_REVOKED, REVOKED_FOR_MS, RevokedSet } from './revoked-set.ts';

const UNTIL = REVOKED_FOR_MS;
const command = (method: string, args: unknown) =>
  Buffer.from(JSON.stringify({ method, arguments: args }));
const revoke = (ids: unknown) => command('revoke', { task_id: ids });
const byStamp = (headers: unknown) => command('revoke_by_stamped_headers', { headers });
const storedAt = (set: RevokedSet, now: number) => JSON.parse(set.toStored(now) ?? 'null');

test.for<[string, Buffer, unknown[], unknown[]]>([
  ['one id', revoke('a'), [['a', UNTIL]], []],
  ['a list, without what is no id', revoke(['a', {}, 'x'.repeat(256)]), [['a', UNTIL]], []],
  [
    'stamps',
    byStamp({ team: ['shop', 7] }),
    [],
    [
      ['team', 'shop', UNTIL],
      ['team', 7, UNTIL],
    ],
  ],
  ['stamps from the command line', byStamp(['team=shop']), [], [['team', 'shop', UNTIL]]],
])('it hears %s', ([, body, ids, stamps]) => {
  const set = new RevokedSet();
  expect(set.hear(body, 0)).toBe(true);
  expect(storedAt(set, 0)).toEqual({ ids, stamps });
});

test.for([
  command('ping', {}),
  command('revoked', {}),
  Buffer.from('\x80"revoke"'),
  command('revoke', 1),
])('it passes over %s', (body) => {
  const set = new RevokedSet();
  expect(set.hear(body, 0)).toBe(false);
  expect(set.toStored(0)).toBeUndefined();
});

test("a new leader keeps the last one's, each until its own time", () => {
  const [last, next] = [new RevokedSet(), new RevokedSet()];
  last.hear(revoke('old'), 0);
  next.hear(revoke('new'), 1000);
  next.merge(last.toStored(0)!);
  next.merge('not JSON');
  const end = UNTIL + KEPT_FOR_ETAS_MS;
  expect(storedAt(next, end - 1).ids).toEqual([
    ['old', UNTIL],
    ['new', UNTIL + 1000],
  ]);
  expect(storedAt(next, end).ids).toEqual([['new', UNTIL + 1000]]);
  expect(next.toStored(end + 1000)).toBeUndefined();
});

test('the oldest give way', () => {
  const set = new RevokedSet();
  set.hear(revoke(Array.from({ length: MOST_REVOKED + 2 }, (_, index) => `${index}`)), 0);
  const { ids } = storedAt(set, 0);
  expect([ids.length, ids[0][0]]).toEqual([MOST_REVOKED, '2']);
});
