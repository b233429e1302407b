import { expect, test } from 'vitest';
import { parseInstance, quarantineOf } from './recovery.ts';

test.for([
  ['celery', 'celery.quarantine'],
  ['orders.fifo', 'orders.quarantine.fifo'],
  ['a.fifo.b', 'a.fifo.b.quarantine'],
] as const)('the quarantine of %s is %s', ([queue, quarantine]) => {
  expect(quarantineOf(queue)).toBe(quarantine);
});

test.for([
  ['5f-a1.1798140411871.a75838b2', { podUid: '5f-a1', startedAt: 1_798_140_411_871 }],
  // As the released probe names itself.
  ['0f1e2d3c4b5a69788796a5b4c3d2e1f0', undefined],
  // It goes into a pattern of HSCAN.
  ['*.1.a75838b2', undefined],
] as const)('the worker %s', ([instance, parsed]) => {
  expect(parseInstance(instance)).toEqual(parsed);
});
