import { describe, expect, test, type TestContext } from 'vitest';
import { startSqs } from '../../support/brokers/sqs.ts';
import { LOST } from '../../support/ledger.ts';
import { IN_FULL } from '../../support/tiers.ts';
import {
  expectEarlyAckToFail,
  expectKillerToBeSetAside,
  expectLongHoldsToLast,
  expectNewTasksToWait,
  expectToRunAgain,
} from './scenarios.ts';
import { startSite } from './site.ts';

/** Its broker is passed over for the one in the options. */
const EARLY = { broker: 'redis' } as const;
const LATE = { ...EARLY, acksLate: true };

async function onSqs({ onTestFinished }: TestContext, more: object = {}) {
  const sqs = await startSqs();
  onTestFinished(sqs.dispose);
  return { broker: sqs, transportOptions: { wait_time_seconds: 1, ...more } };
}

describe.concurrent('on SQS', () => {
  test('an early-ack task is recorded as failed', async (context) =>
    expectEarlyAckToFail(context, EARLY, 'killed', await onSqs(context)));

  test('its id alone is, once its pod has gone', async (context) => {
    const site = await startSite(context, EARLY, await onSqs(context));
    const pod = await site.pod();
    const ids = await site.send('hold');
    await pod.waitForState('its ack', ({ running }) => running?.[0]?.unsecured);
    await site.waitForMetric('celery_queue_tasks', 1, 'state="running"');
    await pod.vanish();
    await site.pod();
    await site.waitForResults(ids, LOST);
    expect(await site.ledger.startsOf(ids)).toEqual([1]);
  });

  test.runIf(IN_FULL)('with Requeue it outlives its pod', async (context) =>
    expectToRunAgain(context, EARLY, 'vanished', await onSqs(context, { visibility_timeout: 6 })),
  );

  test.runIf(IN_FULL)('holds outlast the visibility timeout', async (context) =>
    expectLongHoldsToLast(context, LATE, await onSqs(context)),
  );

  test.runIf(IN_FULL)('a killer is set aside for 14 days, and can be replayed', async (context) => {
    const options = await onSqs(context);
    await expectKillerToBeSetAside(context, LATE, 'worker', options);
    const { QueueUrls } = await options.broker.call('ListQueues');
    const QueueUrl = QueueUrls.find((url: string) => url.endsWith('quarantine'));
    const request = { QueueUrl, AttributeNames: ['MessageRetentionPeriod'] };
    const { Attributes } = await options.broker.call('GetQueueAttributes', request);
    expect(Attributes).toEqual({ MessageRetentionPeriod: String(14 * 86_400) });
  });

  test.runIf(IN_FULL)('all of 100 tasks that vanish with a pod are failed', async (context) => {
    const options = { ...(await onSqs(context)), pool: { worker: { concurrency: 100 } } };
    const site = await startSite(context, { ...EARLY, pool: 'threads' }, options);
    const pod = await site.pod();
    const ids = await site.send('hold', { count: 100 });
    await site.waitForMetric('celery_queue_tasks', 100, 'state="running"');
    await pod.waitForState('the acks', ({ running }) => running?.every((task) => task.unsecured));
    await pod.vanish();
    await site.pod();
    await site.waitForResults(ids, LOST);
    await site.ledger.waitForStarts(ids);
  });

  test.runIf(IN_FULL)("the next release's tasks wait for it", async (context) =>
    expectNewTasksToWait(context, EARLY, await onSqs(context)),
  );
});
