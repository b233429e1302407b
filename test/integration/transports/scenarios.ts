import { expect } from 'vitest';
import type { Stage } from '../worker/stage.ts';

/** On a transport whose requeue the probe does not trust. */
export async function expectDrainToRunWhatItHolds(stage: Stage): Promise<void> {
  const { ledger, send } = stage;
  const running = await send('hold', { count: 2 });
  const leaving = await stage.pod({ args: ['--prefetch-multiplier=2'] });
  await ledger.waitForStarts(running);
  const prefetched = await send('sleep', { count: 2 });
  await leaving.waitForCounts({ running: 2, reserved: 2 });
  expect(leaving.faults()).toContainEqual({ code: 'NoHandBack' });

  const removed = leaving.remove();
  await leaving.waitForPhase('Draining');
  // The drain's first step, in which it would hand them back, also stops it taking more.
  await leaving.waitForState('the drain', () => leaving.worker.output().includes('draining:'));
  const later = await send('sleep', { count: 2 });
  await ledger.release();
  expect(await removed).toEqual({ code: 0, signal: null });

  const next = await stage.pod();
  await ledger.waitForEnds([...prefetched, ...later]);
  await ledger.expectRanOnce([...running, ...prefetched, ...later]);
  expect(await stage.hostsOf(prefetched)).toEqual([leaving.host, leaving.host]);
  expect(await stage.hostsOf(later)).toEqual([next.host, next.host]);
  expect(leaving.counts().handedBack).toBe(0);
}
