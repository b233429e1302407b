import { describe, expect, test, type TestContext } from 'vitest';
import { withBroadcasts } from '../../operator/brokers/broadcasts.ts';
import { EARLY, LATE, on, waitForSize } from '../../operator/brokers/site.ts';
import {
  expectEarlyAckToFail,
  expectKillerToBeSetAside,
  expectLongHoldsToLast,
  expectNewTasksToWait,
  expectRevocationsToLast,
  expectToRunAgain,
} from '../../operator/recovery/scenarios.ts';
import { startSite } from '../../operator/recovery/site.ts';
import { scheduleManifest, waitForStatus } from '../../operator/schedules/stage.ts';
import {
  freshHubless,
  HUBLESS_KINDS,
  type HublessKind,
} from '../../support/brokers/fresh-hubless.ts';
import { LOST } from '../../support/ledger.ts';

/** Where nothing but time brings a dead worker's messages back. */
const SOON = {
  pgmq: {},
  kafka: { kafka_consumer_config: { 'session.timeout.ms': 6000, 'heartbeat.interval.ms': 1000 } },
  pubsub: { ack_deadline_seconds: 20 },
  zookeeper: {},
};

/** A death counts only if the worker is back within half of its hold, and its start can be slow. */
const OUTLASTING = { ...SOON, pubsub: { ack_deadline_seconds: 60 } };

const at = (context: TestContext, kind: HublessKind, more: object = SOON[kind]) =>
  on(context, freshHubless(kind), more);

describe.concurrent('the task of a killed worker', () => {
  test.for(HUBLESS_KINDS)('is recorded as failed on %s', async (kind, context) =>
    expectEarlyAckToFail(context, EARLY, 'killed', await at(context, kind)),
  );

  test.for(HUBLESS_KINDS)('runs again with late ack on %s', async (kind, context) =>
    expectToRunAgain(context, LATE, 'killed', await at(context, kind)),
  );

  test.for(HUBLESS_KINDS)('is set aside if it is the killer on %s', async (kind, context) =>
    expectKillerToBeSetAside(context, LATE, 'worker', await at(context, kind, OUTLASTING[kind])),
  );

  test('comes back from the volume on zookeeper, though it was only fetched', async (context) => {
    const site = await startSite(context, EARLY, await at(context, 'zookeeper'));
    const pod = await site.pod();
    const ids = await site.send('sleep', { count: 2, countdown: 10 });
    await pod.waitForCounts({ due: 2 });
    await pod.worker.kill();
    await site.waitForResults(ids, 'SUCCESS');
    await site.ledger.expectRanOnce(ids);
  });
});

describe.concurrent('the task of a pod that vanishes', () => {
  test('is recorded as failed, with its errback, on pgmq', async (context) =>
    expectEarlyAckToFail(context, EARLY, 'vanished', await at(context, 'pgmq')));

  test.for([
    ['kafka', EARLY],
    ['pubsub', EARLY],
    ['zookeeper', LATE],
  ] as const)('is recorded as failed by its id on %s', async ([kind, variant], context) => {
    const site = await startSite(context, variant, await at(context, kind));
    const pod = await site.pod();
    const ids = await site.send('hold');
    await pod.waitForState('it to be unsecured', ({ running }) => running?.[0]?.unsecured);
    await site.waitForMetric('celery_queue_tasks', 1, 'state="running"');
    await pod.vanish();
    await site.pod();
    await site.waitForResults(ids, LOST);
    expect(await site.ledger.startsOf(ids)).toEqual([1]);
  });

  test.for(['pgmq', 'kafka', 'pubsub'] as const)(
    'runs again with Requeue on %s',
    async (kind, context) => expectToRunAgain(context, EARLY, 'vanished', await at(context, kind)),
  );
});

describe.concurrent('with the operator', () => {
  test.for(['pgmq', 'pubsub'] as const)('holds outlast the timeout on %s', async (kind, context) =>
    expectLongHoldsToLast(context, LATE, await at(context, kind, { ack_deadline_seconds: 6 })),
  );

  test('revocations outlast their workers on pgmq', async (context) =>
    expectRevocationsToLast(context, EARLY, await on(context, withBroadcasts())));

  test.for(HUBLESS_KINDS)("the next release's tasks wait for it on %s", async (kind, context) =>
    expectNewTasksToWait(context, EARLY, await at(context, kind, { num_partitions: 4 })),
  );

  test.for(HUBLESS_KINDS)(
    'a schedule wakes a pool that has no queue yet on %s',
    async (kind, context) => {
      const pool = { scaling: { maxReplicas: 1, scaleDownAfter: '1s' } };
      const site = await startSite(context, EARLY, { ...(await at(context, kind)), pool });
      await waitForSize(site, 0, /^no work/);
      await site.namespace.apply(
        scheduleManifest('tick', { every: '2s', task: { name: 'sleep' } }),
      );
      await waitForSize(site, 1, /schedule|waiting/);
      await site.pod();
      const succeeded = ({ recentRuns = [] }: any) =>
        recentRuns.filter(({ outcome }: any) => outcome === 'Succeeded');
      const status = await waitForStatus(
        site.namespace,
        'tick',
        (each) => succeeded(each).length >= 3,
      );
      const ids = succeeded(status).map(({ taskId }: any) => taskId);
      expect(await site.ledger.startsOf(ids)).toEqual(ids.map(() => 1));
    },
  );
});
