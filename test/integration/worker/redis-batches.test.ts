// On Redis a worker fetches several messages at once, and does not wait for an ack's reply.
import { describe, expect, test } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { sample } from '../../support/tiers.ts';
import { open, waitForDepth } from '../brokers/support.ts';
import { setRedisStage } from './redis-scenarios.ts';

const THREADS = { broker: 'redis', pool: 'threads' } as const;
const QUEUES = ['a', 'b', 'c'];
// kombu keeps its queues in a set.
const env = { PYTHONHASHSEED: '0' };

const receivedIn = (log: string) =>
  [...log.matchAll(/Task \w+\[(.+?)\] received/g)].map(([, id]) => id!);

describe.concurrent('a batch', () => {
  test.for(sample(['round_robin', 'priority']))(
    "has the order of a plain worker's fetches: %s",
    async (strategy) => {
      const settings = { broker_transport_options: { queue_order_strategy: strategy } };
      await using stage = await setRedisStage(THREADS, settings);
      const args = ['--pool=threads', '--concurrency=8', '--loglevel=INFO'];

      async function orderOf(
        start: () => Promise<{ output(): string; dispose(): Promise<unknown> }>,
      ): Promise<number[]> {
        const ids: string[] = [];
        for (let i = 0; i < 60; i++) {
          const route = { queue: QUEUES[(i * i + (i >> 3)) % 3], priority: i % 5 ? 6 : 0 };
          ids.push(...(await stage.send('sleep', route)));
        }
        const worker = await start();
        await stage.ledger.waitForEnds(ids);
        await worker.dispose();
        return receivedIn(worker.output()).map((id) => ids.indexOf(id));
      }

      const probed = await orderOf(async () => {
        const pod = await stage.pod({ env, args, config: { queues: QUEUES, concurrency: 8 } });
        return { output: () => pod.worker.output(), dispose: pod.dispose };
      });
      expect(probed).toHaveLength(60);
      expect(await orderOf(() => stage.plain({ env, args, queues: QUEUES }))).toEqual(probed);
    },
  );

  test('loses only a message that kombu cannot read, as a plain worker does', async () => {
    await using stage = await setRedisStage({ ...THREADS, acksLate: true });
    const ids = await stage.send('sleep', { count: 2 });
    await stage.redis.lpush('celery', 'not JSON');
    ids.push(...(await stage.send('sleep', { count: 3 })));
    const first = await stage.pod({ config: { concurrency: 8 }, wait: false });
    await first.worker.exited;
    expect(first.worker.output()).toContain('JSONDecodeError');
    await stage.pod();
    await stage.ledger.waitForEnds(ids);
    await stage.waitUntilEmpty('celery');
  });
});

test('large messages keep their order, and their records bring them back', async () => {
  await using stage = await setRedisStage(THREADS, {
    broker_transport_options: { global_keyprefix: 'shop:' },
  });
  await using broker = open(stage.brokerUrl, { transportOptions: { global_keyprefix: 'shop:' } });
  const large = { headers: { padding: 'x'.repeat(600_000) }, priority: 6 };
  const ids = await stage.send('hold', { count: 3, ...large });
  const pod = await stage.pod({ config: { concurrency: 1, prefetch: 'App' } });
  ids.push(...(await stage.send('sleep', large)));
  await pod.waitForCounts({ running: 1, reserved: 3 });
  expect(receivedIn(pod.worker.output())).toEqual(ids);
  await pod.dispose();
  const workers = broker.recovery.workers!;
  for (const instance of await workers.list('local')) await workers.settle('local', instance);
  await waitForDepth(broker, { ready: 3 });
  await stage.ledger.release();
  await stage.pod({ config: { concurrency: 1 } });
  await stage.ledger.waitForEnds(ids.slice(1));
  await stage.ledger.expectRanOnce(ids.slice(1));
});

test.for(sample(['prefork', 'gevent'] as const))(
  'acks that a silent connection swallows hold up no task, and are sent again: %s',
  async (pool) => {
    await using stage = await setRedisStage({ broker: 'redis', pool });
    const { ledger, proxy, send } = stage;
    await stage.pod({ brokerUrl: proxy.url });
    proxy.dropRepliesAfter('ZREM\r\n');
    const ids = await send('sleep');
    await waitFor('the lost reply', () => proxy.traffic.dropped > 0);
    proxy.dropRepliesAfter(undefined);
    ids.push(...(await send('sleep', { count: 30 })));
    await ledger.waitForEnds(ids);
    await stage.waitUntilEmpty('celery');
    await ledger.expectRanOnce(ids);
  },
);
