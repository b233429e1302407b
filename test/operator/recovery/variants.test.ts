// A slice of test/matrix, in which every pool type, broker and way to die appears.
import { connect } from 'amqplib';
import { describe, expect, test } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { describeVariant, type Variant } from '../../integration/worker/stage.ts';
import { LOST } from '../../support/ledger.ts';
import { sample } from '../../support/tiers.ts';
import {
  expectEarlyAckToFail,
  expectKillerToBeSetAside,
  expectLongHoldsToLast,
  expectNewTasksToWait,
  expectRevocationsToLast,
  expectToRunAgain,
} from './scenarios.ts';
import { startSite } from './site.ts';

const named = <const T>(...cases: [Variant, T][]) =>
  cases.map(([variant, detail]) => [describeVariant(variant), detail, variant] as const);

describe.concurrent('recovery', () => {
  test.for(
    sample(
      named(
        [{ broker: 'redis', pool: 'solo' }, 'killed'],
        [{ broker: 'rabbitmq', pool: 'gevent' }, 'vanished'],
      ),
      -1,
    ),
  )('an early-ack task is recorded as failed: %s, %s', ([, death, variant], context) =>
    expectEarlyAckToFail(context, variant, death),
  );

  test.for(
    sample(
      named(
        [{ broker: 'redis', celery: '5.2', acksLate: true }, 'killed'],
        [{ broker: 'redis', pool: 'gevent' }, 'vanished'],
        [{ broker: 'rabbitmq', pool: 'threads' }, 'killed'],
      ),
    ),
  )('a task that may repeat runs again: %s, %s', async ([, death, variant], context) => {
    const { ledger } = await expectToRunAgain(context, variant, death);
    expect((await ledger.entries('start')).at(-1)!.redelivered).toBe(true);
  });

  test.for(
    sample(
      named(
        [{ broker: 'redis', pool: 'threads', acksLate: true }, 'worker'],
        [{ broker: 'rabbitmq', acksLate: true, newest: true }, 'worker'],
        [{ broker: 'rabbitmq', celery: '5.2' }, 'child'],
      ),
    ),
  )('a killer is set aside, and can be replayed: %s, %s', ([, kills, variant], context) =>
    expectKillerToBeSetAside(context, variant, kills),
  );

  test("on RabbitMQ, a redelivery's death is counted once, so a killer's neighbours finish", async (context) => {
    const pool = { recovery: { onWorkerLost: 'Requeue' } };
    const site = await startSite(context, { broker: 'rabbitmq', pool: 'threads' }, { pool });
    const killer = await site.send('crash');
    const neighbours = await site.send('sleep', { count: 2, args: [2] });
    // As after a drain, or a look at the head of the queue.
    const connection = await connect(site.brokerUrl);
    const channel = await connection.createChannel();
    for (let taken = 0; taken < 3; taken++) await waitFor('a message', () => channel.get('celery'));
    await connection.close();

    await site.pod();
    await site.waitForResults(killer, LOST);
    await site.waitForResults(neighbours, 'SUCCESS');
    expect(await site.ledger.startsOf([...killer, ...neighbours])).toEqual([3, 3, 3]);
  });

  test('on RabbitMQ, a redelivery that the dead worker never ran holds up no other task', async (context) => {
    const site = await startSite(context, { broker: 'rabbitmq', acksLate: true });
    const pod = await site.pod();
    const connection = await connect(site.brokerUrl);
    const channel = await connection.createChannel();
    const queue = () => channel.checkQueue('celery');
    await waitFor('a consumer', async () => (await queue()).consumerCount === 1);
    pod.worker.signal('SIGSTOP');
    const held = await site.send('hold', { count: site.slots + 1 });
    await waitFor('one to be delivered', async () => (await queue()).messageCount === site.slots);
    await connection.close();
    await pod.worker.kill();

    const starts = await site.ledger.waitForStarts(held.slice(0, site.slots));
    expect(starts.filter(({ redelivered }) => redelivered)).toMatchObject([{ id: held[0] }]);
    await site.ledger.release();
    await site.waitForResults(held, 'SUCCESS');
    await site.ledger.expectRanOnce(held);
  });

  test('holds outlast the visibility timeout, with no operator', (context) =>
    expectLongHoldsToLast(context, { broker: 'redis', pool: 'solo' }));

  test("the next release's tasks wait for it", (context) =>
    expectNewTasksToWait(context, { broker: 'rabbitmq', celery: '5.2', pool: 'threads' }));

  test('revocations outlast their workers', (context) =>
    expectRevocationsToLast(context, { broker: 'rabbitmq' }));
});
