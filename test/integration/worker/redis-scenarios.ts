// Redis has no acknowledgements of its own: kombu's records of them collide, and can vanish.
import { expect } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { startWorker } from '../../support/worker.ts';
import { startProxy } from '../brokers/proxy.ts';
import { redisWithClient } from '../brokers/redis-support.ts';
import type { Pod } from './pod.ts';
import { setStage, type Stage, type Variant } from './stage.ts';

export const OWNERS = 'celery-operator:v1:owners';
export const FAN_OUT = { app: 'ledger_app.variations', env: { LEDGER_VARIATIONS: 'fan_out' } };
export const TO_BOTH = { exchange: 'events', routing_key: 'order.paid' };

export type RedisStage = Awaited<ReturnType<typeof setRedisStage>>;

export async function setRedisStage(variant: Variant, settings?: Record<string, unknown>) {
  await using parts = new AsyncDisposableStack();
  const redis = parts.use(await redisWithClient());
  // Like an idle worker of another queue. A worker that is alone would hand nothing back.
  const idle = redis.client.duplicate();
  parts.defer(() => idle.disconnect());
  idle.brpop('another queue', 0).catch(() => {});
  const proxy = parts.use(await startProxy(redis.url));
  const stage = parts.use(await setStage(variant, { brokerUrl: redis.url, settings }));
  const owned = parts.move();
  return {
    ...stage,
    redis: redis.client,
    proxy,
    plain: async (more: Partial<Parameters<typeof startWorker>[0]> = {}) =>
      owned.use(
        await startWorker({
          ...stage,
          acksLate: variant.acksLate,
          args: [`--pool=${variant.pool ?? 'prefork'}`],
          ...more,
        }),
      ),
    /** Then nothing is left that could run again. */
    waitUntilEmpty: (...queues: string[]) =>
      waitFor('Redis to have no message and no record', async () => {
        const keys = ['unacked', 'unacked_index', OWNERS, ...queues];
        const exist = await Promise.all(keys.map((key) => redis.client.exists(key)));
        const left = keys.filter((_, i) => exist[i]);
        if (left.length > 0) throw new Error(`it has ${left.join(', ')}`);
        return true;
      }),
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  };
}

/** After some short tasks a pod prefetches as plain Celery does. */
async function sendShortTasks({ send }: Pick<Stage, 'send'>, pods: Pod[], route = {}) {
  const before = pods.map((pod) => pod.counts().finished);
  await send('noop', { count: 20, ...route });
  for (const [i, pod] of pods.entries()) {
    await pod.waitForState('the short tasks', () => pod.counts().finished >= before[i]! + 20);
  }
}

/** One publish reaches two queues, so both copies have the producer's one delivery tag. */
export async function expectEveryCopyToRun(variant: Variant, layout: string[][]): Promise<void> {
  await using stage = await setRedisStage(variant);
  const { ledger, send } = stage;

  async function startsOfEach(gate: string, whenFull: () => Promise<unknown>): Promise<number[]> {
    const ids = [
      ...(await send('hold', { count: 2, args: [gate], ...TO_BOTH })),
      ...(await send('sleep', { count: 14, args: [0.02], ...TO_BOTH })),
    ];
    await waitFor('every slot to be taken', async () => {
      const [first = 0, second = 0] = await ledger.startsOf(ids);
      return first + second >= stage.slots * layout.length;
    });
    await whenFull();
    await ledger.release(gate);
    await waitFor('the last runs to end', async () => {
      const ends = (await ledger.entries('end')).filter(({ id }) => ids.includes(id));
      if (ends.length < 2 * ids.length) throw new Error(`${ends.length} of ${2 * ids.length} did`);
      return true;
    });
    // Only now: between its pop and its record, a plain worker's message is in no key.
    await stage.waitUntilEmpty('audit', 'search');
    return ledger.startsOf(ids);
  }

  const plain = await Promise.all(layout.map((queues) => stage.plain({ ...FAN_OUT, queues })));
  const onPlain = await startsOfEach('plain', async () => {});
  expect(onPlain).toEqual(Array(16).fill(2));
  for (const worker of plain) await worker.dispose();

  const pods = await Promise.all(
    layout.map((queues) => stage.pod({ ...FAN_OUT, args: [`--queues=${queues.join()}`] })),
  );
  // On a busy machine even a no-op may not count as short, hence more than one round.
  for (let round = 1; pods.some((pod) => pod.counts().handedBack === 0); round++) {
    expect(round, 'rounds without a hand-back').toBeLessThan(6);
    await sendShortTasks(stage, pods, TO_BOTH);
    const handBacks = () =>
      waitFor('the surplus to be back', async () => {
        const waiting = (await stage.redis.llen('audit')) + (await stage.redis.llen('search'));
        return waiting === 32 - stage.slots * layout.length;
      });
    expect(await startsOfEach(`round ${round}`, handBacks)).toEqual(onPlain);
  }
}

/** Returns with the pod frozen, its slots taken, and a full window that it has yet to hand back. */
export async function freezeWithSurplus(stage: RedisStage, pod: Pod, slots = stage.slots) {
  const { ledger, send, redis } = stage;
  for (let round = 1; ; round++) {
    expect(round, 'rounds without prefetch').toBeLessThan(6);
    await sendShortTasks(stage, [pod]);
    const gate = `round ${round}`;
    const running = await send('hold', { count: slots, args: [gate] });
    await ledger.waitForStarts(running);
    const waiting = await send('sleep', { count: 3 * slots });
    const isPrefetched = async () =>
      (await redis.llen('celery')) === 0 && (await redis.hlen('unacked')) >= waiting.length;
    await waitFor('the prefetch', isPrefetched, { timeoutMs: 1000, intervalMs: 5 }).catch(() => {});
    pod.worker.freeze();
    if (await isPrefetched()) return { gate, running, waiting };
    pod.worker.thaw();
    await ledger.release(gate);
    await ledger.waitForEnds([...running, ...waiting]);
  }
}

export async function expectPrefetchedToOutlastDataLoss(variant: Variant): Promise<void> {
  await using stage = await setRedisStage(variant);
  const { ledger, send, redis } = stage;
  const slots = 4;

  const plain = await stage.plain({ concurrency: slots });
  const held = await send('hold', { count: slots, args: ['plain'] });
  await ledger.waitForStarts(held);
  const prefetched = await send('sleep', { count: 3 * slots });
  await waitFor('the prefetch', async () => (await redis.llen('celery')) === 0);
  await redis.flushall();
  await ledger.release('plain');
  await ledger.waitForEnds([...held, ...prefetched]);
  await ledger.expectRanOnce([...held, ...prefetched]);
  await stage.waitUntilEmpty('celery');
  await plain.dispose();

  const pod = await stage.pod({ config: { concurrency: slots } });
  const { gate, running, waiting } = await freezeWithSurplus(stage, pod, slots);
  await redis.flushall();
  pod.worker.thaw();
  await waitFor('the hand-back', async () => (await redis.llen('celery')) === waiting.length);
  await ledger.release(gate);
  await ledger.waitForEnds([...running, ...waiting]);
  await stage.waitUntilEmpty('celery');
  await ledger.expectRanOnce([...running, ...waiting]);
}

/** Celery drops what it has prefetched when its connection goes, trusting Redis to have it. */
export async function expectPrefetchedToOutlastEmptyRestart(variant: Variant): Promise<void> {
  await using stage = await setRedisStage(variant);
  const { ledger, send, proxy, slots } = stage;
  const pod = await stage.pod({
    brokerUrl: proxy.url,
    config: { prefetch: 'App' },
  });
  const running = await send('hold', { count: slots });
  await ledger.waitForStarts(running);
  const waiting = await send('sleep', { count: 2 * slots });
  await pod.waitForCounts({ running: slots, reserved: waiting.length });
  await proxy.stopBetweenHeartbeats();
  await stage.redis.flushall();
  await pod.waitForPhase('NotConsuming');
  await proxy.start();
  await pod.waitForPhase('Consuming');
  await ledger.release();
  await ledger.waitForEnds([...running, ...waiting]);
  await stage.waitUntilEmpty('celery');
  await pod.remove();
  await ledger.expectRanOnce([...running, ...waiting]);
}
