import { randomUUID } from 'node:crypto';
import { connect, type GetMessage } from 'amqplib';
import { describe, expect, test } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { EMPTY_DEPTH } from '../../../src/protocol/queue-depth.ts';
import { sharedRabbitmq } from '../../support/brokers/index.ts';
import { startProducer } from '../../support/producer.ts';
import { makeCertificate } from './certificate.ts';
import { startProxy } from './proxy.ts';
import { depthOf, edited, failureOf, open, skippingClock, waitForDepth } from './support.ts';

const HOUR = 3_600_000;

/** A virtual host with a client of its own, to set queues up and look into them. */
async function startVhost(name?: string) {
  const rabbitmq = await sharedRabbitmq();
  const vhost = await rabbitmq.createVhost(name);
  const connection = await connect(vhost.url);
  const channel = await connection.createConfirmChannel();
  return {
    ...vhost,
    rabbitmq,
    channel,
    /** One message for each delay, numbered in its body. A delay of 0 gives no ETA. */
    async fill(delays: number[], type = 'classic') {
      await channel.assertQueue('celery', { arguments: { 'x-queue-type': type } });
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

test.concurrent.each(['classic', 'quorum'])(
  'reading a %s queue delivers nothing, and ETA tasks at its head hide no work',
  async (type) => {
    await using vhost = await startVhost();
    using proxy = await startProxy(vhost.url);
    await using broker = open(proxy.url);
    await vhost.fill([...repeat(3, HOUR), ...repeat(7, 0)], type);
    for (let i = 0; i < 10; i++) {
      await waitForDepth(broker, { ready: 10 });
      proxy.cut();
    }
    const messages = await vhost.take(10);
    expect(messages.map(({ content, fields }) => [Number(content), fields.redelivered])).toEqual(
      messages.map((_message, i) => [i, false]),
    );
  },
);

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

  test('amqps needs a trusted certificate, for any name, as Celery does', async () => {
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
    await waitForDepth(broker, { ready: 1 });
  });
});
