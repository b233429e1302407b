import { describe, expect, test } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { EMPTY_DEPTH } from '../../../src/protocol/queue-depth.ts';
import { startLedger } from '../../support/ledger.ts';
import { startProducer } from '../../support/producer.ts';
import { startWorker } from '../../support/worker.ts';
import { startProxy } from './proxy.ts';
import { deliver, envelope, envelopes, redisWithClient } from './redis-support.ts';
import { depthOf, depthsDuring, dueCount, open, skippingClock, waitForDepth } from './support.ts';

const HOUR = 3_600_000;
const inAnHour = () => Date.now() + HOUR;
/** A scan that takes long is finished by later reads. With this clock none does, even under load. */
const unhurriedClock = () => ({ ...skippingClock(), monotonic: () => 0 });

describe.concurrent('ETA tasks', () => {
  test('one plain task among 1,000 far ones is ready, and they are when their time comes', async () => {
    await using redis = await redisWithClient();
    await using producer = await startProducer({ brokerUrl: redis.url });
    const clock = unhurriedClock();
    await using broker = open(redis.url, { clock });

    const earliest = inAnHour();
    const seen = await depthsDuring(broker, producer.send('noop', { count: 600, countdown: 3600 }));
    expect(seen.filter((depth) => depth.ready + depth.probablyDeferred > 0)).toEqual([]);
    await producer.send('noop', { kwargs: { eta: '2999-01-01T00:00:00+00:00' } });
    await producer.send('noop', { count: 300, countdown: 3600 });
    await producer.send('noop', { count: 100, countdown: 36_000, priority: 5 });

    await using restarted = open(redis.url, { clock });
    for (const depth of [await depthOf(broker), await depthOf(restarted)]) {
      expect(depth).toMatchObject({ ready: 1, probablyDeferred: 0 });
      expect(dueCount(depth)).toBe(1000);
      expect(depth.due[0]!.at).toBeGreaterThanOrEqual(earliest);
      expect(depth.due[0]!.at).toBeLessThan(inAnHour());
    }
    clock.skip(2 * HOUR);
    expect(await depthOf(broker)).toMatchObject({ ready: 901, due: [{ count: 100 }] });
  });

  test('are found behind a plain task', async () => {
    await using redis = await redisWithClient();
    await using broker = open(redis.url, { clock: unhurriedClock() });
    const eta = inAnHour();
    await redis.client.lpush('celery', envelope());
    await waitForDepth(broker, { ready: 1 });

    await redis.client.lpush('celery', ...envelopes(1000, { eta }));
    expect(await depthOf(broker)).toMatchObject({ ready: 1, due: [{ at: eta, count: 1000 }] });
  });

  test('are followed as workers take and return messages', async () => {
    await using redis = await redisWithClient();
    await using broker = open(redis.url);
    const eta = inAnHour();
    await redis.client.lpush('celery', ...envelopes(500, { eta }));
    await waitForDepth(broker, { due: [{ at: eta, count: 500 }] });

    // The length stays the same.
    await redis.client
      .multi()
      .rpop('celery', 3)
      .lpush('celery', ...envelopes(3))
      .exec();
    await waitForDepth(broker, { ready: 3, due: [{ at: eta, count: 497 }] });
    await redis.client.rpush('celery', ...envelopes(2), ...envelopes(10, { eta }));
    expect(await depthOf(broker)).toEqual({
      ...EMPTY_DEPTH,
      ready: 5,
      due: [{ at: eta, count: 507 }],
    });
    await redis.client.rpop('celery', 509);
    expect(await depthOf(broker)).toEqual({ ...EMPTY_DEPTH, ready: 3 });
  });

  test('past the first 10,000 are estimated, and none is read twice', async () => {
    await using redis = await redisWithClient();
    using proxy = await startProxy(redis.url);
    const clock = skippingClock();
    await using broker = open(proxy.url, { clock });
    const eta = inAnHour();
    await redis.client.lpush('celery', ...envelopes(12_000, { eta }));
    const expected = { due: [{ at: eta, count: 10_000 }], probablyDeferred: 2000 };
    await waitForDepth(broker, expected);

    const before = proxy.traffic.bytesToClients;
    clock.skip(60_000);
    expect(await depthOf(broker)).toMatchObject(expected);
    expect(proxy.traffic.bytesToClients - before).toBeLessThan(1000);
  });

  test('count as ready when they cannot be understood', async () => {
    await using redis = await redisWithClient();
    await using broker = open(redis.url);
    const eta = inAnHour();
    const odd = [
      '',
      'null',
      Buffer.from([0xff, 0x00, 0x22]),
      '{"body": "cut short',
      '['.repeat(50_000),
      '{"headers": 3}',
      '{"headers": {"eta": {}}}',
      '{"headers": {"eta": "2999-13-45T00:00:00+00:00"}}',
      '{"headers": {"eta": "2999-01-01T00:00:00"}}',
      JSON.stringify({ headers: { eta: new Date(eta), padding: 'x'.repeat(1_000_000) } }),
    ];
    await redis.client.lpush('celery', envelope({ eta }), ...odd);
    await waitForDepth(broker, { ready: odd.length, due: [{ at: eta, count: 1 }] });
  });
});

describe.concurrent('unacknowledged messages', () => {
  test("a killed worker's are counted by queue, and stranded after the timeout", async () => {
    const transportOptions = {
      global_keyprefix: 'shop:',
      sep: ':',
      priority_steps: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9],
      unacked_key: 'held',
      unacked_index_key: 'held_index',
      visibility_timeout: 600,
    };
    await using redis = await redisWithClient();
    await using ledger = await startLedger();
    const topic = { exchange: 'mail', exchange_type: 'topic', routing_key: 'email.#' };
    const app = {
      brokerUrl: redis.url.replace(/0$/, '5'),
      settings: {
        broker_transport_options: transportOptions,
        task_queues: { celery: {}, emails: topic },
      },
    };
    await using producer = await startProducer(app);
    const clock = skippingClock();
    await using broker = open(app.brokerUrl, { transportOptions, clock });
    await producer.send('hold', { count: 2, priority: 1 });
    await producer.send('hold', { priority: 8 });
    await producer.send('hold', { count: 2, queue: 'emails', routing_key: 'email.eu.welcome' });
    await waitForDepth(broker, { ready: 3 });
    await waitForDepth(broker, { ready: 2 }, 'emails');

    await using worker = await startWorker({ ...app, ledger, acksLate: true });
    await waitForDepth(broker, { unacked: 3 });
    await waitForDepth(broker, { unacked: 2 }, 'emails');
    await worker.kill();
    clock.skip(600_000);
    await waitForDepth(broker, { stranded: 3 });
    await waitForDepth(broker, { stranded: 2 }, 'emails');
  });

  test('are read a page at a time, each once, and forgotten when acknowledged', async () => {
    await using redis = await redisWithClient();
    using proxy = await startProxy(redis.url);
    await using broker = open(proxy.url);
    await deliver(redis.client, 'old', envelopes(1), Date.now() - 2 * HOUR);
    await deliver(redis.client, 'celery', envelopes(2500));

    expect(await depthOf(broker)).toMatchObject({ unacked: 999 });
    await waitForDepth(broker, { unacked: 2500 });
    await waitForDepth(broker, { stranded: 1 }, 'old');

    proxy.traffic.sent = '';
    // Not from the middle: a pass under way would skip as many, and the next would read them anew.
    await redis.client.zremrangebyrank('unacked_index', 0, 0);
    await redis.client.zremrangebyrank('unacked_index', -500, -1);
    await waitForDepth(broker, { unacked: 2000 });
    await waitForDepth(broker, {}, 'old');
    expect(proxy.traffic.sent).not.toContain('eval');
  });

  test('that are malformed hide no others', async () => {
    await using redis = await redisWithClient();
    await using broker = open(redis.url);
    await redis.client.hset('unacked', { a: 'junk', b: '[{}, "", "\\x"]', c: '[{}, 1, 2]' });
    await redis.client.zadd('unacked_index', '-inf', 'a', 1, 'b', 'inf', 'c', 2, 'no entry');
    await deliver(redis.client, 'celery', envelopes(2));
    await waitForDepth(broker, { unacked: 2 });
  });
});

describe.concurrent('cost and permissions', () => {
  test('bodies of megabytes stay in Redis', async () => {
    await using redis = await redisWithClient();
    using proxy = await startProxy(redis.url);
    await using broker = open(proxy.url);
    const eta = inAnHour();
    await redis.client.lpush('celery', ...envelopes(6, { eta, bodyBytes: 3_000_000 }));
    await deliver(redis.client, 'celery', envelopes(6, { bodyBytes: 3_000_000 }));

    await waitForDepth(broker, { due: [{ at: eta, count: 6 }], unacked: 6 });
    expect(proxy.traffic.bytesToClients).toBeLessThan(50_000);
  });

  test('1,000 idle queues take a few dozen commands', async () => {
    await using redis = await redisWithClient();
    using proxy = await startProxy(redis.url);
    await using broker = open(proxy.url);
    await broker.readDepths(Array.from({ length: 1000 }, (_, i) => `queue-${i}`));
    expect(proxy.traffic.sent.match(/^\*\d+\r$/gm)!.length).toBeLessThan(40);
  });

  test('a user without scripts gets plain counts, and still sees stranded messages', async () => {
    await using redis = await redisWithClient({ config: ['user reader on >pw ~* +@read'] });
    await using broker = open(`redis://reader:pw@${redis.host}:${redis.port}`);
    await redis.client.lpush('celery', ...envelopes(5, { eta: inAnHour() }));
    await deliver(redis.client, 'celery', envelopes(2), Date.now() - 2 * HOUR);
    await waitForDepth(broker, { ready: 5, stranded: 2 });
  });

  test('a forbidden queue, or a key of another type, holds up no other', async () => {
    await using redis = await redisWithClient({ config: ['user shop on >pw ~shop* +llen'] });
    await using broker = open(`redis://shop:pw@${redis.host}:${redis.port}`);
    await redis.client.lpush('shop', envelope());
    await redis.client.set('shop-cache', 'text');

    const depths = await broker.readDepths(['shop', 'shop-cache', 'shop-idle', 'bank']);
    expect(Object.fromEntries(depths)).toMatchObject({
      shop: { ready: 1 },
      'shop-idle': { ready: 0 },
      'shop-cache': { reason: 'Refused', message: expect.stringMatching(/WRONGTYPE.*shop-cache/) },
      bank: { reason: 'Refused', message: expect.stringMatching(/NOPERM.*bank.*ACL/) },
    });
  });

  test('scripts are loaded again after a restart', async () => {
    await using redis = await redisWithClient();
    await using broker = open(redis.url);
    const eta = inAnHour();
    await redis.client.lpush('celery', envelope({ eta }));
    await waitForDepth(broker, { due: [{ at: eta, count: 1 }] });

    await redis.stop();
    await redis.start();
    await waitFor('another task', () => redis.client.lpush('celery', envelope({ eta })));
    await waitForDepth(broker, { due: [{ at: eta, count: 2 }] });
  });
});
