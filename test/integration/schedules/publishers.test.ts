import { connect } from 'amqplib';
import { Redis } from 'ioredis';
import { describe, expect, test } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { BROKER_KINDS, freshBroker, startRedis } from '../../support/brokers/index.ts';
import { startLedger } from '../../support/ledger.ts';
import { startApp } from '../../support/worker.ts';
import { open } from '../brokers/support.ts';
import { PYTHON_FOLDER, send } from './support.ts';

test.concurrent.each(BROKER_KINDS)('on %s, no route swallows a message', async (kind) => {
  await using server = await freshBroker(kind);
  await using ledger = await startLedger();
  const transportOptions = kind === 'redis' ? { global_keyprefix: 'shop:' } : {};
  await using broker = open(server.url, { transportOptions });
  const routes = [
    { queue: 'late' },
    { queue: 'mail', exchange: 'topics', routingKey: 'mail.daily' },
    { queue: 'everyone', exchange: 'everyone', routingKey: 'all' },
  ];

  // Nothing is declared yet: each is either kept, or refused so that it can be sent again.
  const early = await Promise.allSettled(routes.map((route) => send(broker, route)));
  const refused = { status: 'rejected', reason: { mayHaveArrived: false } };
  expect(early).toMatchObject([
    kind === 'redis' ? { status: 'fulfilled' } : refused,
    refused,
    refused,
  ]);
  await expect(send(broker, routes[1]!)).rejects.toMatchObject({ reason: 'Unroutable' });

  const command = '-m celery -A routed_app worker --pool solo --without-mingle'.split(' ');
  const worker = await startApp(command, {
    brokerUrl: server.url,
    settings: { broker_transport_options: transportOptions },
    env: { PYTHONPATH: PYTHON_FOLDER, LEDGER_URL: ledger.url, PYTHONDONTWRITEBYTECODE: '1' },
  });
  await using cleanUp = new AsyncDisposableStack();
  cleanUp.defer(async () => {
    await worker.kill();
  });
  const wait = { timeoutMs: 90_000, signal: worker.ended };
  const ids = early.flatMap((result) => (result.status === 'fulfilled' ? result.value : []));
  for (const route of routes.slice(0, 2)) {
    ids.push(await waitFor('the route', () => send(broker, route), wait));
  }
  await ledger.waitForEnds(ids);
  // A broadcast reaches only the workers that are listening, as this one now is.
  ids.push(await waitFor('the broadcast', () => send(broker, routes[2]!), wait));
  await ledger.waitForEnds(ids);
  await ledger.expectRanOnce(ids);
  const unbound = send(broker, { ...routes[1], routingKey: 'other' });
  await expect(unbound).rejects.toMatchObject({ reason: 'Unroutable', mayHaveArrived: false });
});

describe.concurrent('on Redis', () => {
  async function scene() {
    const server = await startRedis();
    const [broker, redis] = [open(server.url), new Redis(server.url)];
    const dispose = async () => {
      redis.disconnect();
      await Promise.all([broker.close(), server.dispose()]);
    };
    return { broker, redis, [Symbol.asyncDispose]: dispose };
  }

  test('a place is sent once, and its mark has the documented form and expires', async () => {
    await using it = await scene();
    const at = (position: number) => send(it.broker, {}, { series: 'uid', position });
    await Promise.all([at(2000), at(2000), at(2000)]);
    await at(1000);
    expect(await it.redis.llen('celery')).toBe(1);
    expect(await it.redis.get('celery-operator:v1:sent:uid')).toBe('2000');
    expect(await it.redis.ttl('celery-operator:v1:sent:uid')).toBeCloseTo(35 * 86_400, -3);
    expect((await it.redis.keys('*')).length).toBe(2);
  });

  test('a mark in the first stored format is honoured', async () => {
    await using it = await scene();
    await it.redis.set('celery-operator:v1:sent:uid', '1798761600000');
    expect(await it.broker.publisher.reached('uid')).toBe(1_798_761_600_000);
    await send(it.broker, {}, { series: 'uid', position: 1_798_761_600_000 });
    expect(await it.redis.llen('celery')).toBe(0);
  });

  test('a user with only the documented permissions can send', async () => {
    const commands = 'eval evalsha get set lpush llen lrange hexists'.split(' ');
    const keys = '~celery ~celery??[369] ~unacked ~celery-operator:*';
    const user = `user sender on >word ${keys} ${commands.map((name) => `+${name}`).join(' ')}`;
    await using server = await startRedis({ config: [user] });
    await using broker = open(server.url.replace('//', '//sender:word@'));
    const id = await send(broker, {}, { series: 'uid', position: 7 });
    expect(await broker.publisher.reached('uid')).toBe(7);
    expect(await broker.publisher.locate({ queue: 'celery' }, id)).toBe('Waiting');
  });

  test('a message that Redis refuses leaves no mark', async () => {
    await using it = await scene();
    await it.redis.set('celery', 'not a list');
    await expect(send(it.broker, {}, { series: 'uid', position: 1 })).rejects.toThrow('WRONGTYPE');
    await it.redis.del('celery');
    await it.redis.config('SET', 'maxmemory', '1');
    await expect(send(it.broker, {}, { series: 'uid', position: 1 })).rejects.toThrow('OOM');
    expect(await it.broker.publisher.reached('uid')).toBeUndefined();
  });

  test('a message is found in its priority list, and lost sight of in a long one', async () => {
    await using it = await scene();
    const id = await send(it.broker, { priority: 7 });
    const locate = () => it.broker.publisher.locate({ queue: 'celery' }, id);
    const list = 'celery\x06\x166';
    const others = Array.from({ length: 300 }, () => '{}');
    expect(await locate()).toBe('Waiting');
    await it.redis.lpush(list, ...others);
    expect(await locate()).toBe('Waiting');
    await it.redis.rpush(list, ...others);
    expect(await locate()).toBe('Perhaps');
    await it.redis.del(list);
    expect(await locate()).toBe('Gone');
    await it.redis.hset('unacked', id, '[]');
    expect(await locate()).toBe('Held');
  });
});

test.concurrent('on RabbitMQ, a full queue refuses, and only its length is seen', async () => {
  await using server = await freshBroker('rabbitmq');
  await using broker = open(server.url);
  const connection = await connect(server.url);
  await using cleanUp = new AsyncDisposableStack();
  cleanUp.defer(() => connection.close());
  const channel = await connection.createChannel();
  const locate = () => broker.publisher.locate({ queue: 'celery' }, 'any');

  expect(await locate()).toBe('Gone');
  await channel.assertQueue('celery', {
    maxLength: 1,
    arguments: { 'x-overflow': 'reject-publish' },
  });
  await send(broker, {});
  expect(await locate()).toBe('Waiting');
  await expect(send(broker, {})).rejects.toMatchObject({
    reason: 'Refused',
    mayHaveArrived: false,
  });
  await channel.purgeQueue('celery');
  expect(await locate()).toBe('Gone');
});
