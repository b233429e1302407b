// While RabbitMQ is in trouble, a probed worker does no worse than the plain one beside it.
import { connect } from 'amqplib';
import { describe, expect, test, type TestContext } from 'vitest';
import { expectToHold, waitFor } from '../../../rig/wait.ts';
import { startProxy } from '../../integration/brokers/proxy.ts';
import { freshBroker, sharedRabbitmq, startRabbitmq } from '../../support/brokers/index.ts';
import { startRabbitmqCluster } from '../../support/brokers/rabbitmq.ts';
import { LOST } from '../../support/ledger.ts';
import { IN_FULL, sample } from '../../support/tiers.ts';
import { ERRBACK } from './scenarios.ts';
import { KIND, PATIENTLY, PLAIN, startSite } from './site.ts';

const RABBITMQ = { broker: 'rabbitmq' } as const;

async function own<T extends AsyncDisposable>(context: TestContext, starting: Promise<T>) {
  const started = await starting;
  context.onTestFinished(async () => started[Symbol.asyncDispose]());
  return started;
}

async function vhost(context: TestContext, newest?: boolean) {
  const admin = await sharedRabbitmq(newest);
  const broker = await own(context, admin.createVhost());
  const queues = async (): Promise<string[]> =>
    (await admin.api('GET', `/queues/${broker.name}`)).map(({ name }: any) => name);
  return { admin, broker, queues };
}

describe.concurrent('on RabbitMQ', () => {
  test.for(sample([{ pool: 'gevent' }, { pool: 'prefork', newest: true }] as const))(
    'an alarm repeats, stalls and fails no task: %o',
    { timeout: 300_000 },
    async (variant, context) => {
      const broker = await own(context, startRabbitmq(variant as { newest?: boolean }));
      // The probe then tries to publish an ETA task anew, every few seconds.
      const transportOptions = { consumer_timeout: 4000 };
      const site = await startSite(
        context,
        { ...RABBITMQ, ...variant },
        { broker, transportOptions },
      );
      const { ledger } = site;
      const [pod] = await Promise.all([site.pod(), site.plainWorker({ concurrency: 3 })]);
      // With no result, nothing but its copy says how this one stands.
      const [before] = await site.send('hold', { args: ['before'], ignore_result: true });
      await pod.waitForCopies(1);
      const sent = [
        await site.sendToBoth('hold', { count: 3 }),
        await site.sendToBoth('sleep', { count: 20, args: [0.4] }),
      ];
      await ledger.waitForStarts(Object.values(sent[0]!).flat());
      const later = await site.sendToBoth('sleep', { countdown: 3600 });

      await broker.setAlarm(true);
      await ledger.release();
      const ids = sent.flatMap(({ probed, plain }) => [...probed, ...plain]);
      await ledger.waitForEnds(ids);
      await site.namespace.waitForCondition(KIND, 'shop', {
        type: 'Warning',
        reason: 'RecoveryFailing',
      });
      await ledger.release('before');
      await ledger.waitForEnds([before!]);
      const hasTriedTwice = () => pod.worker.output().split('could not publish').length > 2;
      await waitFor('the ETA task to be refused twice', hasTriedTwice, PATIENTLY);
      await pod.vanish();
      await broker.setAlarm(false);

      const next = await site.pod();
      await next.waitForCounts({ due: later.probed.length });
      const hasLogs = async () =>
        (await broker.api('GET', '/queues')).some(({ name }: any) => name.includes('.running.'));
      await waitFor('the dead worker to be settled', async () => !(await hasLogs()), PATIENTLY);
      expect(next.counts().due).toBe(1);
      await ledger.expectRanOnce([...ids, before!]);
      expect(await ledger.notes()).toEqual([]);
    },
  );

  test('dropped connections are no deaths, and hold up nothing', async (context) => {
    const broker = await own(context, freshBroker('rabbitmq'));
    using proxy = await startProxy(broker.url);
    const site = await startSite(context, { ...RABBITMQ, acksLate: true }, { broker });
    const through = { brokerUrl: proxy.url };
    const roomy = { ...through, concurrency: 8 };
    await Promise.all([
      site.pod({ ...through, config: { concurrency: 8 } }),
      site.plainWorker(roomy),
    ]);
    const long = Object.values(await site.sendToBoth('hold', { link_error: ERRBACK })).flat();
    for (let runs = 1; runs <= 4; runs++) {
      const haveStarted = async () =>
        expect(await site.ledger.startsOf(long)).toEqual([runs, runs]);
      await waitFor(`run ${runs} of both`, () => haveStarted().then(() => true), PATIENTLY);
      if (runs < 4) proxy.cut();
    }
    await site.ledger.waitForEnds(Object.values(await site.sendToBoth('sleep')).flat());
    await site.ledger.release();
    await site.waitForResults(long, 'SUCCESS');
    expect(await site.ledger.notes()).toEqual([]);
  });

  test.runIf(IN_FULL)('a redelivered task costs no queue', async (context) => {
    const { broker, queues } = await vhost(context);
    const site = await startSite(context, { ...RABBITMQ, acksLate: true }, { broker });
    const { probed, plain } = await site.sendToBoth('hold', { count: 50 });
    const connection = await connect(broker.url);
    const channel = await connection.createChannel();
    for (const queue of ['celery', PLAIN.queue]) while (await channel.get(queue));
    await connection.close();

    const [pod] = await Promise.all([site.pod(), site.plainWorker()]);
    await pod.waitForCounts({ running: site.slots });
    const lasting = (await queues()).filter((name) => /^celery-operator\.(?!control)/.test(name));
    expect(lasting).toEqual([]);
    await site.ledger.release();
    const starts = await site.ledger.waitForStarts([...probed, ...plain]);
    expect(starts.map(({ redelivered }) => redelivered)).toEqual(Array(100).fill(true));
  });

  test.runIf(IN_FULL)("a late-ack killer's deaths add up over several pods", async (context) => {
    const site = await startSite(context, { ...RABBITMQ, pool: 'threads', acksLate: true });
    await Promise.all([site.pod(), site.pod(), site.pod()]);
    const killer = await site.send('crash', { kwargs: { after: 15 } });
    await site.waitForResults(killer, LOST, { timeoutMs: 150_000 });
    await site.waitForSetAside(1);
    // It reaches the next pod before the last has restarted, and so before that can tell of it.
    expect(await site.ledger.startsOf(killer)).toEqual([4]);
  });

  test.runIf(IN_FULL)('a policy does not wipe our records in silence', async (context) => {
    const { admin, broker } = await vhost(context);
    const definition = { 'message-ttl': 8000, 'max-length': 1000 };
    await admin.api('PUT', `/operator-policies/${broker.name}/all`, { pattern: '.*', definition });
    const pool = { recovery: { unknownTaskGrace: '1s' } };
    const site = await startSite(context, RABBITMQ, { broker, pool });
    const [pod] = await Promise.all([site.pod(), site.plainWorker()]);
    const { probed, plain } = await site.sendToBoth('hold', { link_error: ERRBACK });
    await site.send('release_1');
    await pod.waitForState('the warning', ({ problems }) =>
      problems.some(({ code }) => code === 'RecordsDropped'),
    );
    await site.waitForEvent('QuarantineShrank', '1 task left celery.quarantine');

    await pod.waitForCopies(1);
    await pod.worker.kill();
    await site.waitForResults(probed, LOST);
    await site.ledger.release();
    await site.waitForResults(plain, 'SUCCESS');
    const heard = async () => (await site.ledger.notes()).filter(({ what }) => what === 'errback');
    expect(await heard()).toMatchObject([{ id: probed[0] }]);
  });

  test.runIf(IN_FULL)('a lost node is judged without the long heartbeat', async (context) => {
    const broker = await own(context, freshBroker('rabbitmq'));
    using proxy = await startProxy(broker.url);
    const site = await startSite(context, RABBITMQ, { broker });
    const pod = await site.pod({ brokerUrl: proxy.url });
    const ids = await site.send('hold');
    await pod.waitForCopies(1);
    // As in a power cut: its connections fall silent, and nothing closes them.
    pod.worker.freeze();
    await Promise.all([pod.sidecar().kill(), pod.loseNode(), site.pod()]);
    // Celery's own connection stands for two minutes or more, and this waits for a minute and a half.
    await site.waitForResults(ids, LOST);
    expect(proxy.connections()).toBeGreaterThan(0);
  });

  test.runIf(IN_FULL)('a drain returns many ETA tasks with no reject for each', async (context) => {
    const { admin, broker } = await vhost(context, true);
    await admin.api('PUT', `/vhosts/${broker.name}`, { default_queue_type: 'classic' });
    const site = await startSite(context, RABBITMQ, { broker });
    const pod = await site.pod();
    // Its sample of a queue with no consumer would mark three messages as redelivered.
    await site.operator.dispose();
    const ids = await site.send('sleep', { count: 2000, countdown: 3600 });
    await pod.waitForCounts({ due: ids.length });
    await pod.leave();

    const connection = await connect(broker.url);
    context.onTestFinished(() => connection.close().catch(() => {}));
    const channel = await connection.createChannel();
    const found: [string, boolean][] = [];
    for (let message; (message = await channel.get('celery'));)
      found.push([message.properties.headers!.id, message.fields.redelivered]);
    expect(found).toHaveLength(ids.length);
    expect(new Map(found)).toEqual(new Map(ids.map((id) => [id, false])));
  });
});

test.runIf(IN_FULL)(
  'in a cluster, recovery outlasts a restart of each node and the loss of one',
  { timeout: 600_000 },
  async (context) => {
    const broker = await own(context, startRabbitmqCluster({ newest: true }));
    // A stopped node leaves Celery's exclusive control queue locked, which ends any worker.
    const settings = { worker_enable_remote_control: false };
    const site = await startSite(context, RABBITMQ, { broker, settings });
    const { ledger } = site;
    const [pod] = await Promise.all([site.pod(), site.plainWorker()]);
    const { probed, plain } = await site.sendToBoth('hold', { link_error: ERRBACK });
    await pod.waitForCopies(1);
    for (const node of broker.nodes) {
      await node.stop();
      await node.start();
    }
    await ledger.waitForEnds(Object.values(await site.sendToBoth('sleep')).flat(), PATIENTLY);
    const unknown = await site.send('release_1');
    await pod.waitForState('it to be kept', ({ queues }) => queues[0]?.kept === 1);
    await pod.waitForCopies(1);
    await expectToHold('no fault', () => expect(pod.faults()).toEqual([]), { forMs: 3000 });

    // Our queues were declared on this one.
    await broker.nodes[0]!.kill();
    await pod.vanish();
    await site.pod({ env: { LEDGER_RELEASE: '1' } });
    await site.waitForResults(probed, LOST);
    // docs/rabbitmq.md, "Clusters": what a cancelled consumer held waits for its node.
    await broker.nodes[0]!.start();
    await site.waitForResults(unknown, 'SUCCESS');
    await ledger.release();
    await site.waitForResults(plain, 'SUCCESS');
    const errbacks = (await ledger.notes()).filter(({ what }) => what === 'errback');
    expect(errbacks).toMatchObject([{ id: probed[0] }]);
  },
);
