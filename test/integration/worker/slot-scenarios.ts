// What maxConcurrency promises, for any variant. Each worker has a real cgroup.
import { expect } from 'vitest';
import { expectToHold } from '../../../rig/wait.ts';
import { createCgroup, type Limits } from '../../support/cgroup.ts';
import type { LedgerEntry } from '../../support/ledger.ts';
import type { PodOptions } from './pod.ts';
import { setStage, type StageOptions, type Variant } from './stage.ts';

export const REDIS = { broker: 'redis' } as const;
export const FIXED = { maxConcurrency: undefined };
export const MOST = 16;
export const SLOWLY = { timeoutMs: 150_000 };

/** One pod, of two slots that may become MOST. */
export async function confinedPod(
  variant: Variant,
  limits: Limits,
  more?: Partial<PodOptions>,
  options?: StageOptions,
) {
  await using parts = new AsyncDisposableStack();
  const cgroup = parts.use(createCgroup(limits));
  const stage = parts.use(await setStage(variant, options));
  const pod = await stage.pod({
    launcher: cgroup.launcher,
    ...more,
    config: { maxConcurrency: MOST, ...more?.config },
  });
  const owned = parts.move();
  return {
    ...stage,
    pod,
    anotherPod: stage.pod,
    cgroup,
    waitForLimit: (limit: string) =>
      pod.waitForState(
        limit,
        ({ worker }) => worker?.capacity?.limitedBy === limit && worker.capacity,
      ),
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  };
}

/** The most of these tasks that ran at one time. */
export function mostAtOnce(entries: LedgerEntry[], ids: readonly string[]): number {
  const wanted = new Set(ids);
  let [running, most] = [0, 0];
  for (const { event } of entries.filter(({ id }) => wanted.has(id))) {
    running += event === 'start' ? 1 : -1;
    most = Math.max(most, running);
  }
  return most;
}

export async function expectSlotsToComeAndGo(
  variant: Variant,
  options?: StageOptions,
): Promise<void> {
  await using site = await confinedPod(variant, { mebibytes: 1024, cores: 2 }, {}, options);
  const { pod, ledger, send } = site;
  expect(pod.state().worker!.slots).toBe(variant.autoscale ? 1 : 2);
  await ledger.release('first');
  await ledger.waitForEnds(await send('hold', { args: ['first'] }));

  const [longest] = await send('hold', { args: ['last'] });
  const others = await send('hold', { count: MOST + 4 });
  await ledger.waitForStarts(1 + MOST);
  await pod.waitForCounts({ running: MOST, reserved: 0 });
  expect((await site.waitForLimit('maxConcurrency')).slots).toBe(MOST);
  expect(pod.state().worker!.slots).toBe(MOST);

  await ledger.release();
  await pod.waitForState('idle slots to go', ({ worker }) => worker!.slots <= 2);
  expect(pod.counts().running).toBe(1);
  const again = await send('hold', { count: 5, args: ['last'] });
  await pod.waitForCounts({ running: 6 });
  await ledger.release('last');
  const ids = [longest!, ...others, ...again];
  await ledger.waitForEnds(ids);
  await ledger.expectRanOnce(ids);
  expect(mostAtOnce(await ledger.entries(), ids)).toBe(MOST);
  expect(pod.faults()).toEqual([]);
}

/** Sixteen of the large tasks would take twice the limit. */
export async function expectNoKillForMemory(variant: Variant): Promise<void> {
  await using site = await confinedPod(variant, { mebibytes: 512, cores: 2 });
  const { pod, ledger, send } = site;
  // Their name is known by then, and known to be harmless.
  const small = await send('occupy', { count: 2 * MOST, args: [0, 2] });
  const large = await send('occupy', { count: MOST, args: [64, 2] });
  await ledger.waitForStarts(large.slice(0, 1), SLOWLY);
  expect((await site.waitForLimit('memory')).slots).toBeLessThan(MOST);
  await ledger.waitForEnds([...small, ...large], SLOWLY);

  expect(site.cgroup.outOfMemoryKills()).toBe(0);
  await ledger.expectRanOnce([...small, ...large]);
  expect(mostAtOnce(await ledger.entries(), large)).toBeGreaterThan(2);
  expect(pod.faults()).toEqual([]);
}

export async function expectGrownPodToDrain(variant: Variant): Promise<void> {
  await using site = await confinedPod(variant, { mebibytes: 1024, cores: 2 });
  const { pod, ledger, send } = site;
  const ids = await send('hold', { count: MOST + 2 });
  await ledger.waitForStarts(5);
  const removed = pod.remove();
  await pod.waitForPhase('Draining');
  await ledger.release();
  expect(await removed).toMatchObject({ code: 0 });
  await site.anotherPod();
  await ledger.waitForEnds(ids);
  await ledger.expectRanOnce(ids);
}

export async function expectCpuToLimitSlots(): Promise<void> {
  await using site = await confinedPod(REDIS, { mebibytes: 1024, cores: 0.5 });
  const ids = await site.send('compute', { count: 14, args: [0.3] });
  expect(await site.waitForLimit('cpu')).toEqual({ slots: 2, limitedBy: 'cpu' });
  await site.ledger.waitForEnds(ids, SLOWLY);
  // The first few were let in before anything was known of them.
  expect(mostAtOnce(await site.ledger.entries(), ids.slice(7))).toBeLessThanOrEqual(2);
}

/** In mebibytes, for the tests of the memory guard. */
export const LIMIT = 400;
/** What takes the container to this share of its limit. */
export const upTo = (share: number, { cgroup }: { cgroup: { heapMebibytes(): number } }) =>
  Math.round(LIMIT * share - cgroup.heapMebibytes());

export async function expectGuardToHoldTasksBack(prefetch: 'Adaptive' | 'App'): Promise<void> {
  const config = { ...FIXED, prefetch };
  await using site = await confinedPod(REDIS, { mebibytes: LIMIT }, { config });
  const { pod, ledger, send } = site;
  const large = await send('occupy_until', { args: [upTo(0.92, site), 'default'] });
  expect(await site.waitForLimit('memory')).toEqual({ slots: 1, limitedBy: 'memory' });
  expect(pod.state().problems).toContainEqual({ code: 'MemoryNearLimit' });

  const next = await send('occupy', { count: 2, args: [100, 0] });
  await expectToHold('one start', async () => (await ledger.entries('start')).length === 1, {
    forMs: 3000,
  });
  await ledger.release();
  await ledger.waitForEnds([...large, ...next]);
  expect(site.cgroup.outOfMemoryKills()).toBe(0);
  await pod.waitForState('the guard to let go', ({ worker }) => !worker!.capacity);
}
