import { describe, expect, test } from 'vitest';
import { expectToHold, waitFor } from '../../../rig/wait.ts';
import {
  depthOf,
  failureOf,
  open,
  skippingClock,
  waitForDepth,
} from '../../integration/brokers/support.ts';
import { setStage, type Stage } from '../../integration/worker/stage.ts';
import {
  AMBIENT_ACCOUNT,
  freshPubSub,
  USER_ACCOUNT,
  type PubSub,
} from '../../support/brokers/pubsub.ts';
import { optionsFor } from './stage.ts';
import { refusalOf, taskMessage, waitForLog } from './support.ts';

const ID = 'kombu-celery';

async function stageOf(settings: object = {}) {
  const pubsub = await freshPubSub();
  const parts = new AsyncDisposableStack();
  const stage = parts.use(await setStage({ broker: 'redis' }, optionsFor(pubsub, {}, settings)));
  const clock = skippingClock();
  const broker = parts.use(open(pubsub.url, { transportOptions: pubsub.transportOptions, clock }));
  return { ...stage, pubsub, broker, clock, [Symbol.asyncDispose]: () => parts.disposeAsync() };
}

/** Runs Python with Google's own client as `subscriber`, and the default queue's `path`. */
async function withSubscriber(stage: Pick<Stage, 'runPython'>, { project }: PubSub, code: string) {
  const start = `from google.cloud.pubsub_v1 import SubscriberClient; subscriber = SubscriberClient(); path = "projects/${project}/subscriptions/${ID}"`;
  expect(await stage.runPython('-c', `${start}; ${code}`)).not.toContain('Traceback');
}

const methodsOf = async (pubsub: PubSub) => (await pubsub.calls()).map(({ method }) => method);

describe.concurrent('a depth', () => {
  test('is what a look shows, or more by Monitoring while that backlog lasts', async () => {
    await using stage = await stageOf();
    const { pubsub, broker, clock, ledger } = stage;
    const ids = await stage.send('sleep', { count: 150 });
    await waitForDepth(broker, { ready: 100 });
    await pubsub.set({ samples: { [ID]: { count: 150, at: new Date() } } });
    clock.skip(30_000);
    await waitForDepth(broker, { ready: 150 });

    const pod = await stage.pod();
    await ledger.waitForEnds(ids);
    await pod.remove();
    await ledger.expectRanOnce(ids);
    await expectToHold('it is empty', async () => (await depthOf(broker)).ready === 0, {
      forMs: 3000,
    });
    await stage.send('sleep');
    await waitForDepth(broker, { ready: 1 });
    expect(broker.warnings).toEqual([]);
  });

  test('does without Monitoring, and says so', async () => {
    await using stage = await stageOf();
    await stage.pubsub.set({ denied: ['timeSeries.list'] });
    await stage.send('sleep', { count: 3 });
    await waitForDepth(stage.broker, { ready: 3 });
    expect(stage.broker.warnings).toMatchObject([
      {
        reason: 'MonitoringUnreadable',
        message: expect.stringContaining('monitoring.timeSeries.list'),
      },
    ]);
    await stage.pubsub.set({ denied: ['subscriptions.pull'] });
    expect(await refusalOf(stage.broker, 'celery', 'absent')).toContain(
      'pubsub.subscriptions.consume',
    );
    expect(await refusalOf(stage.broker, 'é', 'absent')).toContain('cannot have a subscription');
  });

  test('is from Monitoring alone where a look would count, and the subscription is kept alive', async () => {
    await using stage = await stageOf();
    const { pubsub, broker, clock } = stage;
    await stage.send('sleep', { count: 3 });
    const policy = '{"name": path, "retry_policy": {"minimum_backoff": {"seconds": 60}}}';
    await withSubscriber(
      stage,
      pubsub,
      `subscriber.update_subscription(subscription=${policy}, update_mask={"paths": ["retry_policy"]})`,
    );
    expect(await refusalOf(broker, 'celery', 'absent')).toContain('no recent count');

    await pubsub.set({ samples: { [ID]: { count: 7, at: new Date() } } });
    clock.skip(30_000);
    await waitForDepth(broker, { ready: 7 });
    expect(broker.warnings).toMatchObject([{ reason: 'WakesLate' }]);
    clock.skip(3_600_000);
    expect(await refusalOf(broker, 'celery', 'absent')).toContain('no recent count');
    const methods = await methodsOf(pubsub);
    expect(methods).not.toContain('subscriptions.pull');
    expect(methods.filter((method) => method === 'subscriptions.patch')).toHaveLength(2);
  });
});

describe.concurrent('the operator signs', () => {
  test('with the key, its own identity, an account that it acts as, or not at all', async () => {
    const pubsub = await freshPubSub();
    const account = `billing@${pubsub.project}.iam.gserviceaccount.com`;
    const cloudIdentity = { direct: true, roles: [account] };
    await pubsub.set({ anonymous: true });
    for (const transportOptions of [
      pubsub.transportOptions,
      {},
      { operator_service_account: account },
      { operator_endpoint: pubsub.endpoint },
    ]) {
      await using broker = open(pubsub.url, { transportOptions, cloudIdentity });
      await broker.readDepths([]);
    }
    expect((await pubsub.calls()).map(({ method, signer }) => [method, signer])).toEqual([
      ['subscriptions.get', USER_ACCOUNT],
      ['subscriptions.get', AMBIENT_ACCOUNT],
      ['serviceAccounts.generateAccessToken', AMBIENT_ACCOUNT],
      ['subscriptions.get', account],
      ['subscriptions.get', 'nobody'],
    ]);

    await pubsub.set({ denied: ['serviceAccounts.generateAccessToken'] });
    await using refused = open(pubsub.url, {
      transportOptions: { operator_service_account: account },
      cloudIdentity,
    });
    expect((await failureOf(refused)).message).toContain('serviceAccountTokenCreator');
  });
});

describe.concurrent('a worker', () => {
  test("gets a schedule's task and its own copies, though the routing key is not the queue's name", async () => {
    await using stage = await stageOf({
      task_default_routing_key: 'jobs',
      task_default_exchange: 'shop',
    });
    const { ledger, broker } = stage;
    await expect(broker.publisher.open({ queue: 'celery' })).rejects.toMatchObject({
      reason: 'Unroutable',
    });
    const pod = await stage.pod({
      config: { shutdown: { timeoutSeconds: 1, onTimeout: 'Requeue' } },
    });
    const message = taskMessage('[5]');
    await (
      await broker.publisher.open({ queue: 'celery' })
    )(message, { series: 'a', position: 1 });
    await ledger.waitForStarts([message.id]);
    await pod.remove();
    await stage.pod();
    await ledger.waitForEnds([message.id]);
    expect(await ledger.startsOf([message.id])).toEqual([2]);
  });

  test('has published what a task sent by the time that the task has ended', async () => {
    await using stage = await stageOf({ worker_max_tasks_per_child: 1 });
    const pod = await stage.pod();
    await stage.send('retry_once', { count: 5 });
    await pod.waitForCounts({ finished: 10 });
  });

  test('says that its subscription has gone, and creates it again', async () => {
    await using stage = await stageOf();
    const pod = await stage.pod({ config: { health: { mendAfterSeconds: 1 } } });
    await withSubscriber(stage, stage.pubsub, 'subscriber.delete_subscription(subscription=path)');
    await waitForLog(pod, 'Pub/Sub gives nothing of queue celery: NotFound');
    const publish = await waitFor('it to be back', () =>
      stage.broker.publisher.open({ queue: 'celery' }),
    );
    const message = taskMessage();
    await publish(message, { series: 'a', position: 1 });
    await stage.ledger.waitForEnds([message.id]);
  });
});
