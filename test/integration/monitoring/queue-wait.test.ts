import { expect, test } from 'vitest';
import { SENT_AT_HEADER } from '../../../src/protocol/headers.ts';
import { setStage } from '../worker/stage.ts';

test('a send time in the header gives the wait, and a bad one harms nothing', async () => {
  await using stage = await setStage({ broker: 'redis' });
  const pod = await stage.pod();
  const now = Date.now() / 1000;
  const stamped = (sentAt: unknown) => ({ headers: { [SENT_AT_HEADER]: sentAt } });
  await stage.send('sleep', stamped(now - 1000));
  await stage.send('sleep', stamped(`${now - 1000}`));
  // Neither the time before an ETA counts, nor the first attempt's time for its retry.
  await stage.send('echo', { ...stamped(now - 1000), countdown: 1 });
  await stage.send('retry_once', stamped(now - 1000));
  const useless = ['soon', 'nan', null, true, [1], now * 1000, -1];
  for (const sentAt of useless) await stage.send('noop', stamped(sentAt));
  await stage.send('noop');

  await pod.waitForCounts({ finished: 6 + useless.length });
  const waitOf = (name: string) => pod.tasks().find((row) => row.name === name)!.wait;
  expect(waitOf('sleep')!.buckets.filter((count) => count > 0)).toEqual([2]);
  expect(Math.floor(waitOf('sleep')!.seconds / 1000)).toBe(2);
  expect(waitOf('echo')!.seconds).toBeLessThan(500);
  expect(Math.floor(waitOf('retry_once')!.seconds / 1000)).toBe(1);
  expect(waitOf('noop')).toBeUndefined();
  expect(pod.state().problems).toEqual([]);
});
