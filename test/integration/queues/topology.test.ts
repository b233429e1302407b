import { connect as connectAmqp } from 'amqplib';
import { Redis } from 'ioredis';
import { expect, test } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { bindingsOf } from '../../../src/brokers/topology.ts';
import { freshBroker } from '../../support/brokers/index.ts';
import { connect, declaration } from './stage.ts';

async function rabbitmq() {
  const parts = new AsyncDisposableStack();
  const { url } = parts.use(await freshBroker('rabbitmq'));
  const client = parts.adopt(await connectAmqp(url), (connection) => connection.close());
  const channel = await client.createConfirmChannel();
  async function publish(exchange: string, key: string) {
    channel.publish(exchange, key, Buffer.from('{}'));
    await channel.waitForConfirms();
  }
  const count = async (queue: string) => (await channel.checkQueue(queue)).messageCount;
  const { topology } = parts.use(connect(url));
  return { topology, channel, publish, count, [Symbol.asyncDispose]: () => parts.disposeAsync() };
}

test.concurrent('a conflict names the argument, and leaves the queue and its messages', async () => {
  await using rabbit = await rabbitmq();
  await rabbit.topology.declare(declaration('jobs', { maxPriority: 5 }));
  await rabbit.publish('', 'jobs');
  const cases = [
    [
      { maxPriority: 9 },
      /queue "jobs" exists with another x-max-priority \(declared as '9' but it is '5'\)/,
    ],
    [{}, /x-max-priority \(declared as none but it is '5'\)/],
    [{ maxPriority: 5, deadLetterQueue: 'dead' }, /another x-dead-letter-exchange/],
    [{ maxPriority: 5, exchange: { type: 'topic' } }, /exchange "jobs" exists with another type/],
  ] as const;
  for (const [fields, message] of cases) {
    expect(await rabbit.topology.declare(declaration('jobs', fields))).toEqual({
      reason: 'Conflict',
      message: expect.stringMatching(message),
    });
  }
  expect(await rabbit.topology.declare(declaration('jobs', { maxPriority: 5 }))).toBeUndefined();
  expect(await rabbit.count('jobs')).toBe(1);
});

test.concurrent('what RabbitMQ cannot take is refused with its cause', async () => {
  await using rabbit = await rabbitmq();
  const cases = [
    ['jobs', { arguments: { 'x-message-ttl': 'soon' } }, /invalid arg 'x-message-ttl'/],
    ['amq.jobs', {}, /reserved prefix/],
    ['é'.repeat(200), {}, /at most 255 bytes/],
  ] as const;
  for (const [name, fields, message] of cases) {
    expect(await rabbit.topology.declare(declaration(name, fields))).toEqual({
      reason: 'DeclareRefused',
      message: expect.stringMatching(message),
    });
  }
});

test.concurrent('a dead-letter queue that exists is left as it is, and a binding can go', async () => {
  await using rabbit = await rabbitmq();
  await rabbit.channel.assertQueue('dead', { maxPriority: 2 });
  const jobs = declaration('jobs', { deadLetterQueue: 'dead', routingKeys: ['old', 'new'] });
  expect(await rabbit.topology.declare(jobs)).toBeUndefined();
  await rabbit.topology.unbind('jobs', [{ exchange: 'jobs', routingKey: 'old' }]);
  await rabbit.publish('jobs', 'old');
  await rabbit.publish('jobs', 'new');
  expect(await rabbit.count('jobs')).toBe(1);
});

test.concurrent.for(['Classic', 'Quorum'])(
  'an observed %s queue goes only as asked',
  async (type) => {
    await using rabbit = await rabbitmq();
    const remove = (onlyIfEmpty: boolean) =>
      rabbit.topology.remove({ queue: 'jobs', onlyIfEmpty, bindings: [] });
    const waitForCount = (count: number) =>
      waitFor(`${count} messages`, async () => (await rabbit.count('jobs')) === count);
    await rabbit.topology.declare(declaration('jobs', { type }));
    await rabbit.publish('', 'jobs');
    await waitForCount(1);
    expect(await remove(true)).toBe('NotEmpty');

    const holder = await rabbit.channel.consume('jobs', () => {});
    await waitForCount(0);
    expect(await remove(false)).toBe('InUse');
    rabbit.channel.ackAll();
    await rabbit.channel.cancel(holder.consumerTag);
    await rabbit.publish('', 'jobs');

    await waitFor('its deletion', async () => (await remove(false)) === 'Deleted');
    // Only a queue that is gone can be declared with other arguments.
    expect(await rabbit.topology.declare(declaration('jobs', { maxPriority: 1 }))).toBeUndefined();
    expect(await rabbit.count('jobs')).toBe(0);
    expect(await remove(true)).toBe('Deleted');
    expect(await remove(true)).toBe('Deleted');
  },
);

test.concurrent("on Redis a queue's lists and bindings go, and nothing else", async () => {
  await using server = await freshBroker('redis');
  await using operator = connect(server.url, { global_keyprefix: 'shop:' });
  await using parts = new AsyncDisposableStack();
  const redis = parts.adopt(new Redis(server.url), (client) => client.disconnect());
  const { topology } = operator;
  const fields = { exchange: { name: 'tasks', type: 'topic' }, routingKeys: ['a.*'] };
  const jobs = declaration('jobs', fields);
  await topology.declare(jobs);
  await topology.declare(declaration('other', fields));
  await redis.lpush('shop:jobs\x06\x169', '{}');
  await redis.lpush('jobs', '{}');
  await redis.set('shop:settings', 'kept');

  const removal = { queue: 'jobs', bindings: bindingsOf(jobs.definition) };
  expect(await topology.remove({ ...removal, onlyIfEmpty: true })).toBe('NotEmpty');
  expect(await redis.scard('shop:_kombu.binding.tasks')).toBe(2);
  expect(await topology.remove({ ...removal, onlyIfEmpty: false })).toBe('Deleted');
  await expect(
    topology.remove({ queue: 'settings', onlyIfEmpty: false, bindings: [] }),
  ).rejects.toThrow(/WRONGTYPE/);
  expect((await redis.keys('*')).toSorted()).toEqual([
    'jobs',
    'shop:_kombu.binding.tasks',
    'shop:settings',
  ]);
  expect(await redis.smembers('shop:_kombu.binding.tasks')).toEqual([
    'a.*\x06\x16^a\\.[^\\.]+$\x06\x16other',
  ]);

  const fanout = declaration('news', { exchange: { type: 'fanout' } });
  expect(await topology.declare(fanout)).toMatchObject({ reason: 'NotSupported' });
});
