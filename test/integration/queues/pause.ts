import { expect } from 'vitest';
import { expectToHold } from '../../../rig/wait.ts';
import type { Pod } from '../worker/pod.ts';
import type { StageOptions, Variant } from '../worker/stage.ts';
import { setQueueStage } from './stage.ts';

export const waitForPaused = (pod: Pod, ...queues: string[]) =>
  pod.waitForState(
    `paused: ${queues.join()}`,
    ({ worker }) => worker?.setup?.paused.join() === queues.join(),
  );

/** A busy worker that has prefetched from a queue gives it up, and later takes it up again. */
export async function expectPauseToHoldAndEnd(variant: Variant, options?: StageOptions) {
  await using stage = await setQueueStage(variant, options);
  const { ledger, send } = stage;
  const health = { mendAfterSeconds: 1 };
  const pod = await stage.pod({ config: { queues: ['jobs', 'other'], prefetch: 'App', health } });
  const running = await send('hold', { queue: 'jobs', count: 2 });
  await ledger.waitForStarts(running);
  const waiting = await send('sleep', { queue: 'jobs', count: 3 });
  const delayed = await send('sleep', { queue: 'jobs', countdown: 3600 });
  const others = await send('sleep', { queue: 'other' });
  await pod.waitForCounts({ running: 2, reserved: 4, due: 1 });

  stage.pause('jobs');
  await waitForPaused(pod, 'jobs');
  await pod.waitForCounts({ running: 2, reserved: 1, due: 0 });
  waiting.push(...(await send('sleep', { queue: 'jobs' })));
  await ledger.release();
  others.push(...(await send('sleep', { queue: 'other' })));
  await ledger.waitForEnds([...running, ...others]);
  // For longer than a cancelled consumer is left before it is mended.
  const staysPaused = async () =>
    (await stage.hostsOf(waiting)).length === 0 && (await pod.isReady());
  await expectToHold('a ready worker that leaves the queue alone', staysPaused, { forMs: 3000 });

  stage.pause();
  await ledger.waitForEnds(waiting);
  await pod.waitForCounts({ due: delayed.length, running: 0 });
  await ledger.expectRanOnce([...running, ...waiting, ...others]);
  expect(pod.state().problems.filter(({ code }) => code === 'HookFailed')).toEqual([]);
  expect(new Set(pod.lines.map(({ phase }) => phase))).not.toContain('NotConsuming');
}
