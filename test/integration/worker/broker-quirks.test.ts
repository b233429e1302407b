// Servers and clients as they are, where a worker must lose nothing and wait for nothing.
import { randomUUID } from 'node:crypto';
import { connect } from 'amqplib';
import { describe, expect, test } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { sharedRabbitmq } from '../../support/brokers/index.ts';
import { sample } from '../../support/tiers.ts';
import { startProxy } from '../brokers/proxy.ts';
import { redisWithClient } from '../brokers/redis-support.ts';
import { setStage } from './stage.ts';

describe.concurrent("when Redis's poll goes silent", () => {
  test.for(
    sample(
      [
        ['5.6', 'drains'],
        ['5.6', 'reconnects'],
        ['5.2', 'reconnects'],
        ['5.7', 'drains'],
      ],
      2,
    ),
  )('a worker on Celery %s %s', async ([celery, what]) => {
    await using redis = await redisWithClient();
    using proxy = await startProxy(redis.url);
    await using stage = await setStage({ broker: 'redis', celery }, { brokerUrl: redis.url });
    const health = what === 'reconnects' ? { mendAfterSeconds: 3 } : {};
    const pod = await stage.pod({ brokerUrl: proxy.url, config: { health } });
    proxy.dropRepliesWith('into the void');
    const ids = await stage.send('echo', { headers: { note: 'into the void' } });
    await waitFor('the silence', () => proxy.traffic.dropped > 0);
    proxy.dropRepliesWith(undefined);

    const ending =
      what === 'drains' ? pod.remove({ graceSeconds: 3600 }) : stage.ledger.waitForEnds(ids);
    expect(await ending).toMatchObject(what === 'drains' ? { code: 0 } : [{ host: pod.host }]);
  });
});

describe.concurrent('a hand-back on Redis', () => {
  test('returns a message that has no headers, as a Go client sends it', async () => {
    await using redis = await redisWithClient();
    await using stage = await setStage({ broker: 'redis' }, { brokerUrl: redis.url });
    const pod = await stage.pod();
    const id = randomUUID();
    const eta = new Date(Date.now() + 3_600_000).toISOString();
    const task = { id, task: 'sleep', args: [], kwargs: {}, eta };
    const delivery_info = { exchange: 'celery', routing_key: 'celery', priority: 0 };
    const envelope = {
      body: Buffer.from(JSON.stringify(task)).toString('base64'),
      'content-type': 'application/json',
      'content-encoding': 'utf-8',
      properties: { body_encoding: 'base64', delivery_tag: id, delivery_info },
    };
    await redis.client.lpush('celery', JSON.stringify(envelope));
    await pod.waitForCounts({ due: 1 });
    await pod.remove();
    expect(pod.counts().handedBack).toBe(1);
    expect(pod.faults()).toEqual([]);
    const returned = await redis.client.lrange('celery', 0, -1);
    expect(returned.map((text) => JSON.parse(text).body)).toEqual([envelope.body]);
  });

  test('needs no scripts', async () => {
    const rights = 'user app on >secret ~* &* +@all -eval';
    await using redis = await redisWithClient({ config: [rights] });
    await using stage = await setStage({ broker: 'redis' }, { brokerUrl: redis.url });
    const brokerUrl = redis.url.replace('//', '//app:secret@');
    const pod = await stage.pod({ brokerUrl, config: { prefetch: 'App' } });
    const running = await stage.send('hold', { count: 2 });
    const waiting = await stage.send('sleep', { count: 3 });
    await pod.waitForCounts({ running: 2, reserved: 3 });
    const removed = pod.remove();
    await pod.waitForCounts({ handedBack: 3 });
    await stage.pod({ config: { concurrency: 1 } });
    expect((await stage.ledger.waitForEnds(waiting)).map(({ id }) => id)).toEqual(waiting);
    await stage.ledger.release();
    await removed;
    await stage.ledger.expectRanOnce([...running, ...waiting]);
  });
});

test.concurrent.for(
  sample([
    ['by the app', false, '5.6'],
    ["by the broker's default", true, '5.4'],
  ]),
)('drains use up no delivery of a queue that is quorum %s', async ([, newest, celery]) => {
  const rabbitmq = await sharedRabbitmq(newest);
  await using vhost = await rabbitmq.createVhost();
  const policy = { pattern: '^celery$', definition: { 'delivery-limit': 1 } };
  await rabbitmq.api('PUT', `/policies/${vhost.name}/limit`, policy);
  const settings = newest ? {} : { task_default_queue_type: 'quorum' };
  const variant = { broker: 'rabbitmq', celery } as const;
  await using stage = await setStage(variant, { brokerUrl: vhost.url, settings });
  const [id] = await stage.send('sleep', { countdown: 3600, expires: 7200 });
  for (let round = 0; round < 3; round++) {
    const pod = await stage.pod();
    await pod.waitForCounts({ due: 1 });
    await pod.remove();
    expect(pod.faults()).toEqual([]);
  }

  const connection = await connect(vhost.url);
  const channel = await connection.createChannel();
  const message = await waitFor('the message', () => channel.get('celery'));
  const { messageCount } = await channel.checkQueue('celery');
  await connection.close();
  expect(message).toMatchObject({
    fields: { redelivered: false },
    properties: { correlationId: id },
  });
  expect(Number(message.properties.expiration)).toBeGreaterThan(7_000_000);
  expect(messageCount).toBe(0);
});

test.concurrent('a task that is acknowledged just before the connection drops runs once', async () => {
  await using stage = await setStage({ broker: 'rabbitmq' });
  const env = { LEDGER_VARIATIONS: 'drops_at_echo' };
  const pod = await stage.pod({ app: 'ledger_app.variations', env });
  const ids = [];
  for (const task of ['sleep', 'sleep', 'echo', 'sleep']) {
    ids.push(...(await stage.send(task)));
    await stage.ledger.waitForEnds(ids);
    // The ack goes ahead of the task only if a child is idle.
    await pod.waitForCounts({ running: 0, finished: ids.length });
  }
  expect(pod.worker.output()).toContain('Connection to broker lost');
  await stage.ledger.expectRanOnce(ids);
});
