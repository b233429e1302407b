// A delivery tag is not unique, and a record that is missing proves nothing.
import type { Redis } from 'ioredis';
import { describe, expect, test } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { IN_FULL, sample } from '../../support/tiers.ts';
import { open, waitForDepth } from '../brokers/support.ts';
import {
  expectEveryCopyToRun,
  expectPrefetchedToOutlastDataLoss,
  expectPrefetchedToOutlastEmptyRestart,
  FAN_OUT,
  freezeWithSurplus,
  setRedisStage,
  TO_BOTH,
} from './redis-scenarios.ts';

const REDIS = { broker: 'redis' } as const;
const on = (queue: string) => ({ ...FAN_OUT, args: [`--queues=${queue}`] });
const queuedIds = async (redis: Redis): Promise<string[]> =>
  (await redis.lrange('celery', 0, -1)).map((text) => JSON.parse(text).headers.id);

describe.concurrent('one publish to two queues', () => {
  test('runs once for each, as on plain workers', () =>
    expectEveryCopyToRun(REDIS, [['audit'], ['search']]));

  test.runIf(IN_FULL)('runs twice on a worker that takes both, as on a plain one', () =>
    expectEveryCopyToRun(REDIS, [['audit', 'search']]),
  );

  test.for(['drains', 'dies'])('runs once for each when a worker %s with a copy', async (end) => {
    await using stage = await setRedisStage(REDIS);
    const { ledger, send } = stage;
    await using broker = open(stage.brokerUrl);
    const [audit, search] = await Promise.all([
      stage.pod({ ...on('audit'), config: { prefetch: 'App' } }),
      stage.plain({ ...FAN_OUT, queues: ['search'] }),
    ]);
    await ledger.waitForStarts(await send('hold', { count: 2, queue: 'audit' }));
    const ids = await send('sleep', { count: 3, ...TO_BOTH });
    await ledger.waitForEnds(ids);
    await audit.waitForCounts({ reserved: 3 });
    await waitForDepth(broker, { ready: 0, unacked: 3 }, 'audit');
    await waitForDepth(broker, { ready: 0, unacked: 0 }, 'search');

    if (end === 'drains') {
      await audit.requestDrain();
      await audit.waitForCounts({ handedBack: 3 });
    } else {
      await audit.dispose();
      const workers = broker.recovery.workers!;
      for (const instance of await workers.list('local')) await workers.settle('local', instance);
    }
    await ledger.release();
    const next = await stage.pod(on('audit'));
    await waitFor('the other copies', async () => (await stage.hostsOf(ids)).length >= 6);
    await stage.waitUntilEmpty('audit', 'search');
    for (const id of ids) expect(await stage.hostsOf([id])).toEqual([search.host, next.host]);
  });
});

describe.concurrent('when Redis loses its data', () => {
  test('prefetched tasks run once, as on a plain worker', () =>
    expectPrefetchedToOutlastDataLoss(REDIS));

  test.for(sample(['prefork', 'threads']))('and its connections, they do too: %s', (pool) =>
    expectPrefetchedToOutlastEmptyRestart({ ...REDIS, pool, acksLate: pool === 'threads' }),
  );

  test('a drain returns what waits, and what it cuts', async () => {
    await using stage = await setRedisStage({ ...REDIS, acksLate: true });
    const { ledger, send, redis } = stage;
    const shutdown = { timeoutSeconds: 1, onTimeout: 'Abandon' } as const;
    const pod = await stage.pod({ config: { shutdown } });
    const [cut, later] = [await send('hold'), await send('sleep', { countdown: 3600 })];
    await pod.waitForCounts({ running: 1, due: 1 });
    await redis.flushall();
    await pod.remove();
    expect(await queuedIds(redis)).toEqual([...later, ...cut]);
    expect(await ledger.startsOf(cut)).toEqual([1]);
  });
});

describe.concurrent('a hand-back repeats nothing', () => {
  test('when its reply is lost', async () => {
    await using stage = await setRedisStage(REDIS);
    const { ledger, proxy, redis } = stage;
    const pod = await stage.pod({ brokerUrl: proxy.url });
    const { gate, running, waiting } = await freezeWithSurplus(stage, pod);
    proxy.dropRepliesAfter('celery_operator_handed_back');
    pod.worker.thaw();
    await waitFor('the lost reply', () => proxy.traffic.dropped > 0);
    expect(await redis.llen('celery')).toBe(waiting.length);
    proxy.dropRepliesAfter(undefined);
    proxy.cut();
    await ledger.release(gate);
    await ledger.waitForEnds(waiting);
    await stage.waitUntilEmpty('celery');
    await pod.remove();
    await ledger.expectRanOnce([...running, ...waiting]);
  });

  test('that the operator has returned, taking a worker that was cut off for dead', async () => {
    await using stage = await setRedisStage(REDIS);
    const { ledger, send, proxy, redis } = stage;
    await using broker = open(stage.brokerUrl);
    const pod = await stage.pod({ brokerUrl: proxy.url });
    const ids = await send('sleep', { count: 3, countdown: 3600 });
    await pod.waitForCounts({ due: 3 });
    await proxy.stopBetweenHeartbeats();
    await pod.waitForPhase('NotConsuming');
    const workers = broker.recovery.workers!;
    const [instance] = await workers.list('local');
    expect(await workers.settle('local', instance!)).toEqual({ returned: 3, needsClaim: false });

    await proxy.start();
    await ledger.waitForEnds(await send('sleep'));
    await pod.remove();
    expect((await queuedIds(redis)).toSorted()).toEqual(ids.toSorted());
  });

  test.for(sample(['plain', 'probed']))(
    'that a %s worker has restored meanwhile',
    async (neighbour) => {
      const settings = { broker_transport_options: { visibility_timeout: 2 } };
      await using stage = await setRedisStage(REDIS, settings);
      const { ledger, send, redis } = stage;
      const pod = await stage.pod({ config: { prefetch: 'App' } });
      const running = await send('hold', { count: 2 });
      const waiting = await send('sleep', { count: 3 });
      await pod.waitForCounts({ running: 2, reserved: 3 });
      pod.worker.freeze();
      await waitFor('the holds to run out', async () => {
        return (await redis.zcount('unacked_index', 0, Date.now() / 1000 - 2)) === 3;
      });
      await (neighbour === 'plain' ? stage.plain() : stage.pod());
      await ledger.waitForEnds(waiting);

      await pod.requestDrain();
      pod.worker.thaw();
      await pod.waitForCounts({ handedBack: 3 });
      await ledger.release();
      await pod.remove();
      await stage.waitUntilEmpty('celery');
      await ledger.expectRanOnce([...running, ...waiting]);
    },
  );
});
