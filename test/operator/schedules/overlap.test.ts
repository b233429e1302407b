import { connect } from 'amqplib';
import { describe, expect, test, type TestContext } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { depthOf, open } from '../../integration/brokers/support.ts';
import { startPod } from '../../integration/worker/pod.ts';
import { BROKER_KINDS, type BrokerKind, freshBroker } from '../../support/brokers/index.ts';
import { startLedger } from '../../support/ledger.ts';
import { freshNamespace } from '../../support/operator.ts';
import { startProducer } from '../../support/producer.ts';
import { IN_FULL, sample } from '../../support/tiers.ts';
import { startWorker } from '../../support/worker.ts';
import { settableClock, startLeader } from '../leader.ts';
import { sidecarTokenOf } from '../fake-pod.ts';
import { brokerManifest, poolManifest } from '../manifests.ts';
import { iso, KIND, scheduleManifest, waitForStatus } from './stage.ts';

const MINUTE = 60_000;
const START = (Math.floor(Date.now() / MINUTE) + 3000) * MINUTE;

/** A schedule with overlap: Skip and a slot each minute, on a broker of its own with no worker. */
async function skipping(context: TestContext, kind: BrokerKind, task: object = {}) {
  const resources = new AsyncDisposableStack();
  context.onTestFinished(() => resources.disposeAsync());
  const { url } = resources.use(await freshBroker(kind));
  const ledger = resources.use(await startLedger());
  const broker = resources.use(open(url));
  const amqp = kind === 'rabbitmq' ? await connect(url) : undefined;
  resources.defer(() => amqp?.close());
  const channel = await amqp?.createChannel();
  await channel?.assertQueue('celery');

  const namespace = await freshNamespace();
  context.onTestFailed(async () => console.error(await namespace.describe()));
  await namespace.apply(brokerManifest({ url }));
  const spec = { every: '1m', startAt: iso(START), overlap: 'Skip', missed: 'All' };
  await namespace.apply(scheduleManifest('it', { ...spec, task: { name: 'hold', ...task } }));
  const clock = settableClock(START - 1000);
  const leader = await startLeader(context, namespace, clock);
  await namespace.waitForCondition(KIND, 'it');
  const status = (check: (status: any) => unknown) => waitForStatus(namespace, 'it', check);
  return {
    resources,
    url,
    ledger,
    channel,
    namespace,
    clock,
    leader,
    status,
    waiting: async () => (await depthOf(broker)).ready,
    /** Moves the clock to this slot, and returns the status once it has been dealt with. */
    reach(slot: number) {
      clock.set(START + slot * MINUTE);
      return status(({ cursor }) => cursor === iso(START + slot * MINUTE));
    },
    /** A real worker with its probe and sidecar, and the Pod that leads the operator to them. */
    async startPoolPod() {
      await namespace.apply(poolManifest());
      const token = await sidecarTokenOf(namespace, 'shop');
      const pod = resources.use(await startPod({ brokerUrl: url, ledger, token }));
      const { metadata, spec } = (await namespace.waitForObject('Deployment', 'shop')).spec
        .template;
      spec.initContainers.at(-1).ports[0].containerPort = Number(new URL(pod.url).port);
      await namespace.apply({ kind: 'Pod', metadata: { ...metadata, name: pod.host }, spec });
      await namespace.patchStatus('Pod', pod.host, { phase: 'Running', podIP: '127.0.0.1' });
      return pod;
    },
  };
}

describe.concurrent.for(sample(BROKER_KINDS))('overlap: Skip on %s', (kind) => {
  test('with no workers for 30 slots, one message waits', async (context) => {
    const it = await skipping(context, kind);
    await it.reach(0);
    await it.reach(10);
    await it.leader.stop();
    await startLeader(context, it.namespace, it.clock);
    const status = await it.reach(29);
    expect(await it.waiting()).toBe(1);
    expect(status).toMatchObject({
      skippedRuns: 29,
      recentRuns: [
        { outcome: 'Skipped', count: 29, reason: 'An earlier run is still queued' },
        { outcome: 'Sent', slot: iso(START) },
      ],
    });
    // No timeout ends the wait for a message that is known to be there.
    await it.reach(200);
    expect(await it.waiting()).toBe(1);

    // A worker without the probe reports nothing, so a run counts only while it is queued.
    it.resources.use(await startWorker({ brokerUrl: it.url, ledger: it.ledger }));
    await it.ledger.waitForStarts(1);
    await waitFor('the run to be acknowledged', async () => {
      const slot = (Date.parse((await it.status(() => true)).cursor) - START) / MINUTE + 1;
      return (await it.reach(slot)).recentRuns[0].outcome === 'Sent';
    });
    await it.ledger.waitForStarts(2);
  });

  test('waits for a running task, and not for one whose worker has died', async (context) => {
    const it = await skipping(context, kind);
    const pod = await it.startPoolPod();
    const newest = (outcome: string) =>
      it.status(({ recentRuns }) => recentRuns.find((run: any) => run.taskId).outcome === outcome);
    await it.reach(0);
    await newest('Running');
    expect((await it.reach(120)).recentRuns[0]).toMatchObject({
      count: 120,
      reason: 'An earlier run is still running',
    });
    await it.ledger.release();
    expect((await newest('Succeeded')).lastSuccessTime).toBeDefined();

    await it.namespace.patch(KIND, 'it', { spec: { task: { name: 'fail' } } });
    await it.status(() => true);
    await it.reach(121);
    await newest('Failed');

    await it.namespace.patch(KIND, 'it', { spec: { task: { name: 'hold', args: ['shut'] } } });
    await it.status(() => true);
    await it.reach(122);
    await newest('Running');
    // The sidecar goes first, or it may yet report that the worker is gone.
    await pod.sidecar().kill();
    await pod.dispose();
    // While its Pod exists, a sidecar that is out of reach proves nothing.
    expect((await it.reach(130)).recentRuns[0].outcome).toBe('Skipped');
    await it.namespace.delete('Pod', pod.host);
    let slot = 131;
    it.clock.set(START + slot * MINUTE);
    const { recentRuns } = await waitFor('the next run', async () => {
      it.clock.set(it.clock.now() + 200);
      const status = await it.status(() => true);
      // The operator may hear of the deletion only after this slot.
      const [{ outcome, slot: last }] = status.recentRuns;
      if (outcome === 'Skipped' && last === iso(START + slot * MINUTE)) {
        it.clock.set(START + ++slot * MINUTE);
      }
      return outcome === 'Sent' && status;
    });
    expect(recentRuns.filter(({ taskId }: any) => taskId).slice(0, 2)).toMatchObject([
      { outcome: 'Sent' },
      { outcome: 'Unknown', reason: 'In no queue, and with no worker' },
    ]);
  });
});

test.concurrent('three failed runs in a row are a warning, until one succeeds', async (context) => {
  const it = await skipping(context, 'redis', { name: 'job_0', args: [0] });
  await it.startPoolPod();
  await it.ledger.release('outage');
  const warnings: unknown[] = [];
  for (const [slot, outcome] of ['Failed', 'Failed', 'Failed', 'Succeeded'].entries()) {
    if (outcome === 'Succeeded') await it.ledger.release('outage ended');
    await it.reach(slot);
    const { conditions } = await it.status(({ recentRuns }) => recentRuns[0].outcome === outcome);
    warnings.push(conditions.find(({ type }: any) => type === 'Warning')?.reason);
  }
  expect(warnings).toEqual([undefined, undefined, 'RunsFailing', undefined]);
  await waitFor('the Event', async () =>
    (await it.namespace.events('it')).some(({ reason }) => reason === 'RunsFailing'),
  );
});

test.concurrent('a run that cannot be told from other messages holds it until overlapTimeout', async (context) => {
  const it = await skipping(context, 'rabbitmq');
  // A consumer that is stuck on its first message, so that the queue never empties.
  await it.channel!.prefetch(1);
  await it.channel!.consume('celery', () => {});
  it.channel!.sendToQueue('celery', Buffer.from('other'));
  await it.channel!.checkQueue('celery');
  await it.reach(0);
  expect((await it.reach(59)).recentRuns[0]).toMatchObject({ outcome: 'Skipped', count: 59 });
  expect((await it.reach(60)).recentRuns).toMatchObject([
    { outcome: 'Sent' },
    { outcome: 'Skipped' },
    { outcome: 'Unknown', reason: 'No sign of it within overlapTimeout' },
  ]);
});

test.concurrent.runIf(IN_FULL)(
  'so does one behind a full worker, which RabbitMQ shows as no consumer',
  async (context) => {
    const it = await skipping(context, 'rabbitmq');
    const producer = it.resources.use(await startProducer({ brokerUrl: it.url }));
    await producer.send('hold', { count: 5 });
    await it.startPoolPod();
    await it.namespace.waitForObject(
      'CeleryWorkerPool',
      'shop',
      ({ status }) => status?.learned?.slotsPerReplica,
    );
    await it.ledger.waitForStarts(2);
    expect(await it.channel!.checkQueue('celery')).toMatchObject({ consumerCount: 0 });
    await it.reach(0);
    expect((await it.reach(59)).recentRuns[0]).toMatchObject({ outcome: 'Skipped', count: 59 });
    expect((await it.reach(60)).recentRuns.at(-1)).toMatchObject({
      outcome: 'Unknown',
      reason: 'No sign of it within overlapTimeout',
    });
  },
);

test.concurrent('a run that has expired in the queue makes way for the next', async (context) => {
  const it = await skipping(context, 'redis', { expires: '90s' });
  await it.reach(0);
  await it.reach(1);
  expect((await it.reach(2)).recentRuns).toMatchObject([
    { outcome: 'Sent' },
    { outcome: 'Skipped' },
    { outcome: 'Unknown', reason: 'Expired in the queue' },
  ]);
});

test.concurrent('a backfill sends one run at a time, and stops with its annotation', async (context) => {
  const it = await skipping(context, 'rabbitmq');
  await it.namespace.patch(KIND, 'it', { spec: { suspend: true } });
  await it.status(() => true);
  it.clock.set(START + 10 * MINUTE);
  const annotate = (value: string | null) =>
    it.namespace.patch(KIND, 'it', {
      metadata: { annotations: { 'celery-operator.dev/backfill': value } },
    });
  await annotate(`${iso(START)}/${iso(START + 5 * MINUTE)}`);
  await it.status(({ backfill }) => backfill?.sent === 1);
  await it.channel!.purgeQueue('celery');
  await it.status(({ backfill }) => backfill.sent === 2);
  await annotate(null);
  const { backfill } = await it.status((status) => status.backfill.problem);
  expect([backfill.sent, backfill.total, await it.waiting()]).toEqual([2, 5, 1]);
});
