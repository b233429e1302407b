import { describe, expect, test } from 'vitest';
import { expectToHold } from '../../../rig/wait.ts';
import { startSqs, type Sqs } from '../../support/brokers/sqs.ts';
import { startLedger } from '../../support/ledger.ts';
import { startProducer } from '../../support/producer.ts';
import { open, waitForDepth } from '../brokers/support.ts';
import { directivesFile } from '../queues/stage.ts';
import { startPod, type PodOptions } from '../worker/pod.ts';

async function setSqsStage(sqs: Sqs, options: object = {}) {
  const parts = new AsyncDisposableStack();
  const transportOptions = { queue_name_prefix: 'shop-', wait_time_seconds: 2, ...options };
  const app = { brokerUrl: sqs.url, python: sqs.python };
  const ledger = parts.use(await startLedger());
  const settings = { broker_transport_options: transportOptions };
  const { send } = parts.use(await startProducer({ ...app, settings }));
  return {
    ledger,
    send,
    broker: parts.use(open(sqs.url, { transportOptions })),
    pod: async (more: Partial<PodOptions> = {}) =>
      parts.use(
        await startPod({ ...app, ledger, ...more, config: { transportOptions, ...more.config } }),
      ),
    [Symbol.asyncDispose]: () => parts.disposeAsync(),
  };
}

/** Takes every waiting message, and says how often each had been delivered before. */
async function deliveriesIn(sqs: Sqs, QueueName: string): Promise<number[]> {
  const { QueueUrl } = await sqs.call('GetQueueUrl', { QueueName });
  const request = { QueueUrl, MaxNumberOfMessages: 10, AttributeNames: ['All'] };
  const { Messages = [] } = await sqs.call('ReceiveMessage', request);
  return Messages.map((message: any) => message.Attributes.ApproximateReceiveCount - 1);
}

describe.concurrent('a worker on SQS', () => {
  test('uses up none of the deliveries that a redrive policy allows', async () => {
    await using sqs = await startSqs();
    const dead = await sqs.createQueue('dead');
    const request = { QueueUrl: dead, AttributeNames: ['QueueArn'] };
    const deadLetterTargetArn = (await sqs.call('GetQueueAttributes', request)).Attributes.QueueArn;
    const RedrivePolicy = JSON.stringify({ deadLetterTargetArn, maxReceiveCount: 1 });
    await sqs.createQueue('shop-celery', { RedrivePolicy });
    await using stage = await setSqsStage(sqs, { wait_time_seconds: 1 });
    await stage.send('sleep', { countdown: 3600 });
    for (let round = 0; round < 2; round++) {
      const pod = await stage.pod();
      await pod.waitForCounts({ due: 1 });
      await pod.remove();
    }
    expect(await deliveriesIn(sqs, 'shop-celery')).toEqual([0]);
  });

  test('hands back what it holds and what its last poll brings, once each', async () => {
    await using sqs = await startSqs();
    await using stage = await setSqsStage(sqs, { wait_time_seconds: 20 });
    const { ledger, send, broker } = stage;
    const pod = await stage.pod({ acksLate: true, config: { prefetch: 'App', queues: ['a.b'] } });
    const running = await send('hold', { queue: 'a.b', count: 2 });
    await ledger.waitForStarts(running);
    await send('sleep', { queue: 'a.b', count: 2 });
    await send('sleep', { queue: 'a.b', countdown: 600 });
    await pod.waitForCounts({ running: 2, reserved: 2, due: 1 });
    await waitForDepth(broker, { unacked: 5 }, 'a.b');

    const removed = pod.remove();
    await pod.waitForPhase('Draining');
    await send('sleep', { queue: 'a.b' });
    await pod.waitForCounts({ running: 2, reserved: 0, due: 0, handedBack: 4 });
    await waitForDepth(broker, { ready: 4, unacked: 2 }, 'a.b');
    await ledger.release();
    expect(await removed).toEqual({ code: 0, signal: null });

    expect(pod.state()).toMatchObject({ phase: 'Drained', problems: [] });
    await ledger.expectRanOnce(running);
    await waitForDepth(broker, { ready: 4 }, 'a.b');
    expect(await deliveriesIn(sqs, 'shop-a-b')).toEqual([1, 1, 1, 1]);
  });

  test('takes only what it can start, and makes no request while it is full', async () => {
    await using sqs = await startSqs();
    await using stage = await setSqsStage(sqs);
    const { ledger, send, broker } = stage;
    const ids = await send('hold', { count: 6 });
    const pod = await stage.pod();
    await ledger.waitForStarts(2);
    await waitForDepth(broker, { ready: 4 });
    const polls = () => sqs.calls.filter(({ action }) => action === 'ReceiveMessage').length;
    await expectToHold('one poll in all', () => polls() === 1, { forMs: 2500 });

    await ledger.release();
    await ledger.waitForEnds(ids);
    await ledger.expectRanOnce(ids);
    await waitForDepth(broker, {});
    expect(await pod.remove()).toEqual({ code: 0, signal: null });
    expect(pod.state()).toMatchObject({ problems: [], drain: { handedBack: 0 } });
  });

  test('leaves a paused queue without taking back what it returns, and joins it again', async () => {
    await using sqs = await startSqs();
    await using stage = await setSqsStage(sqs, { wait_time_seconds: 20 });
    const { ledger, send, broker } = stage;
    using file = directivesFile();
    const pause = (...paused: string[]) => file.write(JSON.stringify({ definitions: [], paused }));
    const pod = await stage.pod({ env: file.env });
    await send('sleep', { countdown: 600 });
    await pod.waitForCounts({ due: 1 });

    pause('celery');
    await pod.waitForCounts({ due: 0, handedBack: 1 });
    await send('sleep');
    await waitForDepth(broker, { ready: 2 });
    expect(Math.max(...(await deliveriesIn(sqs, 'shop-celery')))).toBe(1);
    pause();
    await ledger.waitForEnds(await send('sleep'));
    expect(pod.state().problems).toEqual([]);
  });

  test('requeues a task that is cut at the deadline, in its FIFO group', async () => {
    await using sqs = await startSqs();
    const url = await sqs.createQueue('orders.fifo', { FifoQueue: 'true' });
    await using stage = await setSqsStage(sqs, { predefined_queues: { 'shop-o.fifo': { url } } });
    const shutdown = { timeoutSeconds: 5, onTimeout: 'Requeue' } as const;
    const pod = await stage.pod({ config: { queues: ['o.fifo'], shutdown } });
    await stage.ledger.waitForStarts(
      await stage.send('hold', { queue: 'o.fifo', MessageGroupId: 'customer-7' }),
    );
    await waitForDepth(stage.broker, {}, 'o.fifo');

    expect(await pod.remove()).toEqual({ code: 0, signal: null });
    expect(pod.state().drain).toMatchObject({ requeued: 1, abandoned: 0 });
    const sent = sqs.calls.filter(({ action }) => action === 'SendMessage');
    expect(sent.map(({ body }) => JSON.parse(body).MessageGroupId)).toEqual([
      'customer-7',
      'customer-7',
    ]);
    await waitForDepth(stage.broker, { ready: 1 }, 'o.fifo');
  });
});
