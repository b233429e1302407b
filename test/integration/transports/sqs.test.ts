import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import { describe, expect, test } from 'vitest';
import { buildTaskMessage } from '../../../src/celery/task-message.ts';
import { EMPTY_DEPTH } from '../../../src/protocol/queue-depth.ts';
import {
  AMBIENT_KEY,
  confineAwsTo,
  QUEUE_KEY,
  startSqs,
  USER_KEY,
  type Sqs,
} from '../../support/brokers/sqs.ts';
import { startLedger } from '../../support/ledger.ts';
import { freePort } from '../../support/ports.ts';
import { startProducer } from '../../support/producer.ts';
import { startWorker } from '../../support/worker.ts';
import { depthOf, failureOf, open, skippingClock, waitForDepth } from '../brokers/support.ts';

const PLACE = { series: 'nightly', position: 1 };

function appOn({ url, python }: Sqs, options: object) {
  return { brokerUrl: url, python, settings: { broker_transport_options: options } };
}

function echo(id: string) {
  const call = { name: 'echo', argsJson: '["é"]', kwargsJson: '{}' };
  return buildTaskMessage(call, { id, schedule: 'nightly', slot: 'now', sentAt: Date.now() });
}

/** Stands where SQS should be. */
async function startImpostor(listener: RequestListener) {
  const port = await freePort();
  confineAwsTo(`http://127.0.0.1:${port}`);
  const server = createServer(listener);
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return {
    url: `sqs://id:hunter2@127.0.0.1:${port}`,
    [Symbol.dispose]: () => server.close().closeAllConnections(),
  };
}

describe.concurrent('depth', () => {
  test("finds kombu's names under a prefix, and tells waiting, in flight and delayed apart", async () => {
    await using sqs = await startSqs();
    const transportOptions = { queue_name_prefix: 'shop.eu/' };
    await using producer = await startProducer(appOn(sqs, transportOptions));
    await using broker = open(sqs.url, { transportOptions });
    const names = ['a.b-c_d', '!"#$%&\'()*+/:;<=>?@[\\]^`{|}~', 'in.order.fifo'];
    for (const queue of names) await producer.send('noop', { queue, count: 3 });
    for (const queue of names) await waitForDepth(broker, { ready: 3 }, queue);

    const { QueueUrl } = await sqs.call('GetQueueUrl', { QueueName: 'shop-eu_a-b-c_d' });
    await sqs.call('ReceiveMessage', { QueueUrl });
    await producer.send('noop', { queue: names[0], count: 4, DelaySeconds: 600 });
    const depth = await depthOf(broker, names[0]);
    expect(depth).toMatchObject({ ready: 2, unacked: 1, due: [{ count: 4 }] });
    expect(depth.due[0]!.at).toBeGreaterThan(Date.now() + 600_000);

    await sqs.call('DeleteQueue', { QueueUrl });
    expect(await depthOf(broker, names[0])).toEqual(EMPTY_DEPTH);
    await expect(depthOf(broker, 'é')).rejects.toThrow('at most 80 ASCII characters');
  });

  test('a read costs one request for each queue, and one for all that are missing', async () => {
    await using sqs = await startSqs();
    await using broker = open(sqs.url.replace('127.0.0.1', 'localhost'));
    await sqs.createQueue('a');
    await sqs.createQueue('b');
    const actionsOf = async (queues: string[]) => {
      await broker.readDepths(queues);
      return sqs.calls.splice(0).map(({ action }) => action);
    };
    const both = ['GetQueueAttributes', 'GetQueueAttributes'];
    expect(await actionsOf(['a', 'b', 'c', 'd'])).toEqual(['ListQueues', ...both]);
    expect(await actionsOf(['a', 'b'])).toEqual(both);
    expect(await actionsOf([])).toEqual(['ListQueues']);
  });

  test('predefined queues are read with their own keys, and never listed', async () => {
    await using sqs = await startSqs();
    const own = { access_key_id: QUEUE_KEY.id, secret_access_key: QUEUE_KEY.secret };
    const url = await sqs.createQueue('theirs');
    const predefined_queues = { 'emails-high': { url, ...own }, gone: { url: `${url}-gone` } };
    await using producer = await startProducer(appOn(sqs, { predefined_queues }));
    await using broker = open(sqs.url, { transportOptions: { predefined_queues } });
    await producer.send('noop', { queue: 'emails.high', count: 2 });
    sqs.calls.length = 0;

    const depths = await broker.readDepths(['emails.high', 'gone', 'other']);
    expect(Object.fromEntries(depths)).toMatchObject({
      'emails.high': { ready: 2 },
      gone: { reason: 'Refused', message: expect.stringContaining('has no such queue') },
      other: { reason: 'Refused', message: expect.stringContaining('has no "other"') },
    });
    await broker.readDepths([]);
    expect(new Set(sqs.calls.map(({ action, keyId }) => `${action} ${keyId}`))).toEqual(
      new Set([`GetQueueAttributes ${QUEUE_KEY.id}`, `GetQueueAttributes ${USER_KEY.id}`]),
    );
  });

  test('a worker runs what is published, and a FIFO queue drops a repeat', async () => {
    await using sqs = await startSqs();
    await using ledger = await startLedger();
    const clock = skippingClock();
    const transportOptions = { queue_name_prefix: 'shop-', wait_time_seconds: 1 };
    await using broker = open(sqs.url, { transportOptions, clock });
    const { publisher } = broker;
    const [plain, fifo] = [{ queue: 'a.b' }, { queue: 'c.fifo' }];
    await expect(publisher.open(plain)).rejects.toThrow('once a worker has created it');
    await expect(publisher.open({ ...plain, exchange: 'x' })).rejects.toThrow('no exchanges');
    await sqs.createQueue('shop-a-b');
    await sqs.createQueue('shop-c.fifo', { FifoQueue: 'true' });

    await (
      await publisher.open(plain)
    )(echo('plain'), PLACE);
    for (let i = 0; i < 2; i++) await (await publisher.open(fifo))(echo('fifo'), PLACE);
    await waitForDepth(broker, { ready: 1 }, fifo.queue);
    expect(await publisher.locate(plain, 'plain')).toBe('Perhaps');
    clock.skip(60_000);
    expect(await publisher.locate(plain, 'plain')).toBe('Waiting');

    const queues = [plain.queue, fifo.queue];
    await using worker = await startWorker({ ...appOn(sqs, transportOptions), ledger, queues });
    await ledger.waitForEnds(['plain', 'fifo']);
    await ledger.expectRanOnce(['plain', 'fifo']);
    expect(JSON.stringify(await ledger.entries())).toContain('"args":["é"]');
    for (const queue of queues) await waitForDepth(broker, {}, queue);
    expect(await publisher.locate(plain, 'plain')).toBe('Gone');
    await worker.stop();

    const publish = await publisher.open(plain);
    await sqs.dispose();
    await expect(publish(echo('late'), PLACE)).rejects.toMatchObject({ mayHaveArrived: true });
  });
});

// These set the process's AWS endpoint, so they take turns.
describe("the operator's own identity", () => {
  const role = 'arn:aws:iam::123456789012:role/shop';

  test('signs where it is allowed, and never in place of a key that is wrong', async () => {
    await using sqs = await startSqs();
    confineAwsTo(sqs.endpoint);
    const settings = {
      transportOptions: { region: 'eu-west-1' },
      cloudIdentity: { direct: true, roles: [] },
    };
    await using borrowing = open('sqs://', settings);
    await using wrong = open('sqs://AKIAUSER:hunter2@', settings);
    expect(await depthOf(borrowing)).toEqual(EMPTY_DEPTH);
    expect(await failureOf(wrong)).toMatchObject({ reason: 'AuthenticationFailed' });
    expect(sqs.calls).toMatchObject([
      { keyId: AMBIENT_KEY.id, region: 'eu-west-1' },
      { keyId: USER_KEY.id },
    ]);
  });

  test('takes an allowed role once, and reads as that role', async () => {
    await using sqs = await startSqs();
    confineAwsTo(sqs.endpoint);
    const { pathname } = new URL(await sqs.createQueue('celery'));
    const celery = { url: `https://sqs.us-east-1.amazonaws.com${pathname}`, region: 'us-east-1' };
    await using broker = open('sqs://', {
      transportOptions: { predefined_queues: { celery }, sts_role_arn: role },
      cloudIdentity: { direct: false, roles: [role] },
    });
    await waitForDepth(broker, {});
    sqs.calls.length = 1;
    await depthOf(broker);
    expect(sqs.calls).toMatchObject([
      { action: 'AssumeRole', keyId: AMBIENT_KEY.id, body: expect.stringContaining('role%2Fshop') },
      { action: 'GetQueueAttributes', keyId: expect.stringMatching(/^ASIA/) },
    ]);
  });
});

describe('an endpoint that misbehaves', () => {
  test.each([
    [400, '{"__type":"Planted","message":"planted"}', 'Refused', 'HTTP 400'],
    [400, '{"__type":"x#AccessDenied","message":"planted"}', 'Refused', 'denied sqs:ListQueues'],
    [400, '{"__type":"RequestThrottled","message":"planted"}', 'Unreachable', 'throttles'],
    [502, '<html>planted</html>', 'Unreachable', 'HTTP 502'],
    [200, 'planted', 'Refused', 'does not answer as SQS does'],
    [200, `{"planted":"${'x'.repeat(2_000_000)}"}`, 'Refused', 'does not answer as SQS does'],
  ])('is never quoted (%#)', async (status, body, reason, words) => {
    using impostor = await startImpostor((_, response) => response.writeHead(status).end(body));
    await using broker = open(impostor.url);
    const failure = await failureOf(broker);
    expect(failure).toMatchObject({ reason, message: expect.stringContaining(words) });
    expect(failure.message).not.toMatch(/planted|hunter2/i);
  });

  test("gets every request, whatever a queue's URL says, and its counts must be numbers", async () => {
    let strays = 0;
    using elsewhere = await startImpostor((_, response) => response.end(String(strays++)));
    using impostor = await startImpostor((_, response) =>
      response.end('{"Attributes":{"ApproximateNumberOfMessages":"-1"}}'),
    );
    const celery = { url: `http://${new URL(elsewhere.url).host}/1/celery` };
    await using broker = open(impostor.url, {
      transportOptions: { predefined_queues: { celery } },
    });
    await expect(depthOf(broker)).rejects.toThrow('does not answer as SQS does');
    expect(strays).toBe(0);
  });
});
