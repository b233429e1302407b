// Messages between the broker and a task's start, where plain Celery can lose or repeat them.
import { describe, expect, test } from 'vitest';
import { expectToHold, waitFor } from '../../../rig/wait.ts';
import { sharedRabbitmq, startRabbitmq } from '../../support/brokers/index.ts';
import { sample } from '../../support/tiers.ts';
import { startWorker } from '../../support/worker.ts';
import { startProxy } from '../brokers/proxy.ts';
import { redisWithClient } from '../brokers/redis-support.ts';
import { setStage } from './stage.ts';

describe.concurrent('a message', () => {
  test.for(sample(['5.2', '5.7'], -1))(
    'that Redis pops for a worker who never hears of it still runs: Celery %s',
    async (celery) => {
      await using redis = await redisWithClient();
      using proxy = await startProxy(redis.url);
      await using stage = await setStage({ broker: 'redis', celery }, { brokerUrl: redis.url });
      await stage.pod({ brokerUrl: proxy.url });
      await stage.ledger.waitForEnds(await stage.send('sleep'));

      proxy.dropRepliesWith('hold');
      const ids = await stage.send('hold');
      await waitFor('the pop', () => proxy.traffic.dropped > 0);
      expect(await redis.client.llen('celery')).toBe(0);
      proxy.dropRepliesWith(undefined);
      proxy.cut();
      await stage.ledger.release();
      await stage.ledger.waitForEnds(ids);
      await stage.ledger.expectRanOnce(ids);
      const records = ['unacked', 'celery-operator:v1:owners', 'celery-operator:v1:running'];
      await waitFor('no record to be left', async () => !(await redis.client.exists(records)));
    },
  );

  test.for(sample(['5.2', '5.7'], -1))(
    'whose ack is lost in an outage of Redis runs once: Celery %s',
    async (celery) => {
      await using redis = await redisWithClient();
      using proxy = await startProxy(redis.url);
      const variant = { broker: 'redis', celery, acksLate: true } as const;
      await using stage = await setStage(variant, { brokerUrl: redis.url });
      const pod = await stage.pod({ brokerUrl: proxy.url });
      const ids = await stage.send('hold');
      await stage.ledger.waitForStarts(ids);
      await proxy.stopBetweenHeartbeats();
      await pod.waitForPhase('NotConsuming');
      await stage.ledger.release();
      await stage.ledger.waitForEnds(ids);
      await proxy.start();
      await stage.ledger.waitForEnds(await stage.send('sleep'));
      await waitFor(
        'no record to be left',
        async () => !(await redis.client.exists('unacked', 'celery')),
      );
      await stage.ledger.expectRanOnce(ids);
    },
  );

  test('that ends in a drain while Redis is away leaves no record of a running task', async () => {
    await using redis = await redisWithClient();
    using proxy = await startProxy(redis.url);
    await using stage = await setStage({ broker: 'redis' }, { brokerUrl: redis.url });
    const pod = await stage.pod({ brokerUrl: proxy.url });
    const [first, last] = [
      await stage.send('hold', { args: ['a'] }),
      await stage.send('hold', { args: ['b'] }),
    ];
    await stage.ledger.waitForStarts([...first, ...last]);
    const removed = pod.remove();
    await pod.waitForPhase('Draining');
    await proxy.stopBetweenHeartbeats();
    await stage.ledger.release('a');
    await pod.waitForCounts({ finished: 1 });
    await proxy.start();
    await stage.ledger.release('b');
    await removed;
    expect(await redis.client.hlen('celery-operator:v1:running')).toBe(0);
  });

  test("with an ETA beyond RabbitMQ's ack timeout runs once, and closes no channel", async () => {
    await using rabbitmq = await startRabbitmq({ config: ['consumer_timeout = 6000'] });
    await rabbitmq.ctl('eval', 'application:set_env(rabbit, channel_tick_interval, 500).');
    await using stage = await setStage({ broker: 'rabbitmq' }, { brokerUrl: rabbitmq.url });
    await using plain = await startWorker({ ...stage, queues: ['plain'] });
    const pod = await stage.pod({ config: { transportOptions: { consumer_timeout: 6000 } } });
    await stage.send('sleep', { queue: 'plain', countdown: 15 });
    const sentAt = Date.now();
    const ids = await stage.send('sleep', { countdown: 15, count: 5 });
    const starts = await stage.ledger.waitForStarts(ids);
    await stage.ledger.waitForEnds(ids);
    await expectToHold('each ran once', () => stage.ledger.expectRanOnce(ids), { forMs: 1000 });
    expect(Math.min(...starts.map(({ time }) => time)) - sentAt).toBeGreaterThan(14_900);
    expect(plain.output()).toContain('PRECONDITION_FAILED');
    expect(pod.worker.output()).not.toContain('PRECONDITION_FAILED');
  });

  test('of a quick task is acknowledged, and an earlier one for later is not', async () => {
    await using stage = await setStage({ broker: 'rabbitmq' });
    const first = await stage.pod({ config: { prefetch: 'App' } });
    const later = await stage.send('sleep', { countdown: 3600 });
    await first.waitForCounts({ due: 1 });
    first.worker.freeze();
    await stage.send('noop', { count: 500 });
    first.worker.thaw();
    await first.waitForCounts({ finished: 500 });
    await stage.ledger.waitForEnds(await stage.send('sleep'));
    await first.dispose();

    const next = await stage.pod();
    await stage.ledger.waitForEnds(await stage.send('sleep'));
    await next.waitForCounts({ received: 2, finished: 1, due: later.length });
  });

  test('of the next release uses up no delivery of a quorum queue', async () => {
    await using vhost = await (await sharedRabbitmq()).createVhost();
    const settings = { task_default_queue_type: 'quorum' };
    await using stage = await setStage({ broker: 'rabbitmq' }, { brokerUrl: vhost.url, settings });
    const policy = { pattern: '^celery$', definition: { 'delivery-limit': 1 } };
    await (await sharedRabbitmq()).api('PUT', `/policies/${vhost.name}/limit`, policy);
    const ids = await stage.send('release_1', { count: 3 });
    for (let round = 0; round < 3; round++) {
      const old = await stage.pod();
      await old.waitForState('all to be kept', ({ queues }) => queues[0]?.kept === 3);
      await old.remove();
    }
    await stage.pod({ env: { LEDGER_RELEASE: '1' } });
    await stage.ledger.waitForEnds(ids);
    await stage.ledger.expectRanOnce(ids);
  });
});
