import { randomUUID } from 'node:crypto';
import { connect, type GetMessage } from 'amqplib';
import { describe, expect, test } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { EMPTY_DEPTH } from '../../../src/protocol/queue-depth.ts';
import { sharedRabbitmq } from '../../support/brokers/index.ts';
import { startProducer } from '../../support/producer.ts';
import { sample } from '../../support/tiers.ts';
import { makeCertificate } from './certificate.ts';
import { startProxy } from './proxy.ts';
import { depthOf, edited, failureOf, open, skippingClock, waitForDepth } from './support.ts';

const HOUR = 3_600_000;

/** A virtual host with a client of its own, to set queues up and look into them. */
async function startVhost(name?: string, newest?: boolean) {
  const rabbitmq = await sharedRabbitmq(newest);
  const vhost = await rabbitmq.createVhost(name);
  const connection = await connect(vhost.url);
  const channel = await connection.createConfirmChannel();
  return {
    ...vhost,
    rabbitmq,
    channel,
    /** One message for each delay, numbered in its body. A delay of 0 gives no ETA. */
    async fill(delays: number[], type?: string) {
      await channel.assertQueue('celery', { arguments: type && { 'x-queue-type': type } });
      for (const [i, delay] of delays.entries()) {
        const eta = delay === 0 ? null : new Date(Date.now() + delay).toISOString();
        channel.sendToQueue('celery', Buffer.from(String(i)), { headers: { eta } });
      }
      await channel.waitForConfirms();
    },
    async take(count: number) {
      const messages: GetMessage[] = [];
      await waitFor('the messages', async () => {
        for (let got; (got = await channel.get('celery', { noAck: true }));) messages.push(got);
        return messages.length === count;
      });
      return messages;
    },
    async [Symbol.asyncDispose]() {
      await connection.close();
      await vhost.dispose();
    },
  };
}

const repeat = (count: number, delay: number) => Array<number>(count).fill(delay);

describe.concurrent('RabbitMQ queues', () => {
  test('a missing one is not created, is asked for gently, and is seen once it exists', async () => {
    await using vhost = await startVhost();
    using proxy = await startProxy(vhost.url);
    let time = 0;
    await using broker = open(proxy.url, { clock: { ...skippingClock(), monotonic: () => time } });

    for (let i = 0; i < 10; i++) expect(await depthOf(broker)).toEqual(EMPTY_DEPTH);
    expect(proxy.traffic.sent.split('\x06celery')).toHaveLength(2);
    expect(await vhost.rabbitmq.api('GET', `/queues/${vhost.name}`)).toEqual([]);

    await vhost.fill([0]);
    time += 1000;
    expect(await depthOf(broker)).toMatchObject({ ready: 1 });
  });

  test('one that cannot be read holds up no other', async () => {
    await using vhost = await startVhost();
    await using broker = open(vhost.url);
    await vhost.fill([0]);
    await vhost.channel.assertQueue('private', { exclusive: true });
    const long = 'é'.repeat(128);

    const depths = await broker.readDepths(['private', long, '', 'celery']);
    expect([...depths.values()]).toMatchObject([
      { reason: 'Refused', message: expect.stringContaining('RESOURCE_LOCKED') },
      { reason: 'Refused', message: expect.stringContaining('1 to 255 bytes') },
      { reason: 'Refused', message: expect.stringContaining('1 to 255 bytes') },
      { ready: 1 },
    ]);
  });

  test('one that hangs holds up no other', async () => {
    await using vhost = await startVhost();
    await using broker = open(vhost.url);
    await vhost.fill([0]);
    await vhost.channel.assertQueue('stuck');
    const resource = `rabbit_misc:r(<<"${vhost.name}">>, queue, <<"stuck">>)`;
    const control = (verb: string) =>
      vhost.rabbitmq.ctl(
        'eval',
        `{ok, Q} = rabbit_amqqueue:lookup(${resource}), sys:${verb}(amqqueue:get_pid(Q)).`,
      );

    await control('suspend');
    const depths = await broker.readDepths(['stuck', 'celery']).finally(() => control('resume'));
    expect([...depths.values()]).toMatchObject([
      { reason: 'Unreachable', message: expect.stringContaining('for queue stuck') },
      { ready: 1 },
    ]);
  });
});

describe.concurrent('the sample of a queue without consumers', () => {
  test.each([
    ['a single task is left alone', [HOUR], { ready: 1 }, 0],
    ['plain tasks cost one message', repeat(10, 0), { ready: 10 }, 1],
    ['overdue tasks are ready', repeat(10, -HOUR), { ready: 10 }, 1],
    ['ETA tasks cost three', repeat(10, HOUR), { probablyDeferred: 10 }, 3],
    ['a mixture is split', [HOUR, ...repeat(9, 0)], { ready: 5, probablyDeferred: 5 }, 2],
  ])('%s, and the order is kept', async (_, delays, expected, touched) => {
    await using vhost = await startVhost();
    await using broker = open(vhost.url);
    await vhost.fill(delays);

    expect(await depthOf(broker)).toEqual({ ...EMPTY_DEPTH, ...expected });
    await waitForDepth(broker, expected);
    const messages = await vhost.take(delays.length);
    expect(messages.map(({ content, fields }) => [Number(content), fields.redelivered])).toEqual(
      delays.map((_delay, i) => [i, i < touched]),
    );
  });

  test('still counts in the next reading of a classic queue', async () => {
    await using vhost = await startVhost();
    await using broker = open(vhost.url);
    const queues = Array.from({ length: 100 }, (_, i) => `queue-${i}`);
    for (const queue of queues) {
      await vhost.channel.assertQueue(queue);
      for (const body of ['0', '1']) vhost.channel.sendToQueue(queue, Buffer.from(body));
    }
    await vhost.channel.waitForConfirms();

    const seen: number[] = [];
    for (const queue of queues) {
      for (let i = 0; i < 2; i++) seen.push((await depthOf(broker, queue)).ready);
    }
    expect(seen.filter((ready) => ready !== 2)).toEqual([]);
  });

  test.for(
    sample([
      ['by its own argument', false],
      ["by the broker's default", true],
    ]),
  )('is never taken of a queue that is quorum %s', async ([, newest]) => {
    await using vhost = await startVhost(undefined, newest);
    await vhost.fill(repeat(4, HOUR), 'quorum');
    for (let i = 0; i < 3; i++) {
      await using broker = open(vhost.url);
      await waitForDepth(broker, { ready: 4 });
    }
    const messages = await vhost.take(4);
    expect(messages.map(({ fields }) => fields.redelivered)).toEqual([false, false, false, false]);
  });

  test('gives way to plain counts beside a worker, and is taken anew after the queue was empty', async () => {
    await using vhost = await startVhost();
    const clock = skippingClock();
    await using broker = open(vhost.url, { clock });
    await vhost.fill([...repeat(3, HOUR), ...repeat(7, 0)]);
    await depthOf(broker);
    await waitForDepth(broker, { probablyDeferred: 10 });
    clock.skip(60_000);

    await vhost.channel.prefetch(3);
    const { consumerTag } = await vhost.channel.consume('celery', () => {});
    await depthOf(broker);
    clock.skip(6000);
    await waitForDepth(broker, { ready: 7 });

    await vhost.channel.purgeQueue('celery');
    await waitForDepth(broker, {});
    await vhost.channel.cancel(consumerTag);
    vhost.channel.nackAll(true);
    await waitForDepth(broker, { probablyDeferred: 3 });
  });
});

describe.concurrent('connecting to RabbitMQ', () => {
  test('a user who may not read gets plain counts, and one without the vhost is told so', async () => {
    await using vhost = await startVhost();
    await vhost.fill(repeat(5, HOUR));
    const username = `user-${randomUUID()}`;
    const password = 'p@ss/w%41rd é';
    await vhost.rabbitmq.api('PUT', `/users/${username}`, { password, tags: '' });
    const url = edited(vhost.url, { username, password: encodeURIComponent(password) });
    await using broker = open(`${url}?login_method=AMQPLAIN`);

    expect(await failureOf(broker)).toMatchObject({
      reason: 'Refused',
      message: expect.stringContaining(`virtual host "${vhost.name}"`),
    });
    const permissions = { configure: '.*', write: '^$', read: '^$' };
    await vhost.rabbitmq.api('PUT', `/permissions/${vhost.name}/${username}`, permissions);
    for (let i = 0; i < 2; i++) expect(await depthOf(broker)).toMatchObject({ ready: 5 });
  });

  test('a virtual host with a slash and a percent sign is the one that Celery uses', async () => {
    const id = randomUUID();
    await using vhost = await startVhost(`/${id}%41`);
    const url = `${edited(vhost.url, { pathname: '' }).replace('amqp', 'PyAMQP')}//${id}%2541\n`;
    await using producer = await startProducer({ brokerUrl: url });
    await producer.send('noop');

    await using broker = open(url);
    await waitForDepth(broker, { ready: 1 });
    expect(await vhost.channel.checkQueue('celery')).toMatchObject({ messageCount: 1 });
  });

  test('amqps needs a trusted certificate, and for its own name, which Celery does not check', async () => {
    await using vhost = await startVhost();
    using certificate = await makeCertificate();
    using proxy = await startProxy(vhost.url, { cert: certificate.cert, key: certificate.key });
    const brokerUrl = proxy.url.replace('amqp', 'amqps');
    await using broker = open(brokerUrl);

    await using wary = await startProducer({ brokerUrl });
    await expect(wary.send('noop', { retry: false })).rejects.toThrow('CERTIFICATE_VERIFY_FAILED');
    expect((await failureOf(broker)).message).toContain('its certificate is not trusted');

    const env = { SSL_CERT_FILE: certificate.certFile };
    await using trusting = await startProducer({ brokerUrl, env });
    await trusting.send('noop');
    certificate.trust();
    await using byAddress = open(brokerUrl);
    expect((await failureOf(byAddress)).message).toContain('spec.tls.verifyHostName: false');
    await using byName = open(brokerUrl.replace('127.0.0.1', 'localhost'));
    await waitForDepth(byName, { ready: 1 });
  });
});
