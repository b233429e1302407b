import { connect } from 'amqplib';
import { Redis } from 'ioredis';
import { expect, test } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { startRabbitmq, startRedis } from '../../support/brokers/index.ts';
import { startWorker } from '../../support/worker.ts';
import { startLeader } from '../leader.ts';
import { brokerManifest } from '../manifests.ts';
import { IN_FULL } from '../../support/tiers.ts';
import { iso, KIND, type Scene, useStage } from './stage.ts';

const stage = useStage('redis');
const EVERY_SECOND = { every: '1s', missed: 'All' };

/** The schedule on the healthy broker sends its next three slots, each before the one after it. */
async function expectBystanderOnTime(scene: Scene) {
  // Slots that were due before a leader had started are late for that reason.
  const now = Date.now();
  const runs = await waitFor(
    'three more slots',
    async () => {
      const all = await scene.waitForRuns('bystander', 1);
      const next = all.filter((run) => Date.parse(run.slot as string) > now).slice(0, 3);
      return next.length === 3 && next;
    },
    { timeoutMs: 90_000 },
  );
  const late = runs.map((run) => (run.sentAt as number) * 1000 - Date.parse(run.slot as string));
  // A schedule that waited for the other broker would be late by its deadline, each time.
  expect(Math.min(...late)).toBeLessThan(1000);
}

function expectUnbroken(slots: string[]) {
  const first = Date.parse(slots[0]!);
  expect(slots).toEqual(slots.map((_, index) => iso(first + index * 1000)));
}

test.concurrent('a stopped Redis gives a condition and a retry, and delays no other', async (context) => {
  const scene = await stage(context);
  await using redis = await startRedis({ config: ['appendonly yes'] });
  await scene.namespace.apply(brokerManifest({ url: redis.url }, 'frail'));
  await scene.create('bystander', EVERY_SECOND);
  await scene.create('it', { ...EVERY_SECOND, broker: 'frail' });
  await startLeader(context, scene.namespace);
  await scene.status('it', ({ lastRunTime }) => lastRunTime);

  await redis.stop();
  const condition = { status: 'False', reason: 'BrokerUnreachable' };
  const { message } = await scene.namespace.waitForCondition(KIND, 'it', condition);
  expect(message).toContain('CeleryBroker "frail"');
  await expectBystanderOnTime(scene);
  await redis.start();
  const restartedAt = Date.now();
  await scene.status('it', ({ cursor }) => Date.parse(cursor) > restartedAt);
  await scene.namespace.waitForCondition(KIND, 'it');

  const client = new Redis(redis.url);
  const messages = await client.lrange('celery', 0, -1).finally(() => client.disconnect());
  expectUnbroken(messages.reverse().map((text) => JSON.parse(text).headers.celery_operator_slot));
});

test.concurrent.runIf(IN_FULL)(
  'so does a RabbitMQ that lacks the queue, blocks publishers, or is stopped',
  async (context) => {
    const scene = await stage(context);
    const { namespace, ledger } = scene;
    await using rabbit = await startRabbitmq();
    await namespace.apply(brokerManifest({ url: rabbit.url }, 'frail'));
    await scene.create('bystander', EVERY_SECOND);
    const names = ['atleastonce', 'atmostonce'];
    await scene.create(names[0]!, { ...EVERY_SECOND, broker: 'frail' });
    await scene.create(names[1]!, { ...EVERY_SECOND, broker: 'frail', delivery: 'AtMostOnce' });
    await startLeader(context, namespace);
    const waitForReason = (reason: string) =>
      Promise.all(names.map((name) => namespace.waitForCondition(KIND, name, { reason })));
    const catchUp = async () => {
      const now = Date.now();
      for (const name of names) await scene.status(name, ({ cursor }) => Date.parse(cursor) > now);
      await waitForReason('Scheduled');
    };

    await waitForReason('BrokerUnroutable');
    const firstSlots = await Promise.all(
      names.map(async (name) => (await scene.status(name)).nextRunTime),
    );
    const connection = await connect(rabbit.url);
    await (await connection.createChannel()).assertQueue('celery');
    await connection.close();
    await catchUp();

    await rabbit.ctl('set_vm_memory_high_watermark', '0');
    const [blocked] = await waitForReason('BrokerBlocked');
    expect(blocked.message).toContain('low on memory');
    await expectBystanderOnTime(scene);
    await rabbit.ctl('set_vm_memory_high_watermark', '0.9');
    await catchUp();
    const unbrokenUntil = iso(Date.now() - 5000);

    await rabbit.ctl('stop_app');
    await waitForReason('BrokerUnreachable');
    await expectBystanderOnTime(scene);
    await rabbit.ctl('start_app');
    await catchUp();

    const end = iso(Math.floor(Date.now() / 1000) * 1000);
    await using worker = await startWorker({
      brokerUrl: rabbit.url,
      ledger,
      args: ['--pool=solo'],
    });
    const [atLeastOnce, atMostOnce] = await waitFor(
      'the worker to run them all',
      async () => {
        const slots = [await scene.slotsRun(names[0]!), await scene.slotsRun(names[1]!)] as const;
        return slots.every((some) => some.at(-1)! > end) && slots;
      },
      { timeoutMs: 90_000, signal: worker.ended },
    );
    for (const [index, slots] of [atLeastOnce, atMostOnce].entries()) {
      expect(slots[0]).toBe(firstSlots[index]);
      expectUnbroken(slots.filter((slot) => slot < unbrokenUntil));
    }
    expectUnbroken([...new Set(atLeastOnce)]);
    expect(atMostOnce).toEqual([...new Set(atMostOnce)]);
  },
);

test.concurrent('a missing broker or a bad spec is reported, and holds up no other', async (context) => {
  const scene = await stage(context);
  await scene.create('orphan', { ...EVERY_SECOND, broker: 'absent' });
  await scene.create('never', { cron: '0 0 30 2 *' });
  await scene.create('poison', EVERY_SECOND, { headers: { id: 'a secret' } });
  await scene.create('bystander', EVERY_SECOND);
  await startLeader(context, scene.namespace);
  const messageOf = async (name: string, reason: string) =>
    (await scene.namespace.waitForCondition(KIND, name, { reason })).message;
  expect(await messageOf('orphan', 'BrokerNotFound')).toContain('create it');
  expect(await messageOf('never', 'InvalidSpec')).toMatch(/^spec\.cron: .*never match/);
  expect(await messageOf('poison', 'InvalidSpec')).toMatch(/^spec\.task\.headers: "id"/);
  await expectBystanderOnTime(scene);
  expect(await scene.namespace.describe()).not.toContain('a secret');

  await scene.namespace.apply(brokerManifest({ url: scene.url }, 'absent'));
  await scene.waitForRuns('orphan', 3);
  await scene.namespace.delete(KIND, 'orphan');
  await expectBystanderOnTime(scene);
  const atDeletion = await scene.slotsRun('orphan');
  await expectBystanderOnTime(scene);
  expect(await scene.slotsRun('orphan')).toEqual(atDeletion);
  expect(await scene.slotsRun('poison')).toEqual([]);
});
