import { expect, test, type TestContext } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { BROKER_KINDS } from '../../support/brokers/index.ts';
import { type Operator, startOperator } from '../../support/operator.ts';
import { brokerManifest } from '../manifests.ts';
import { iso, useStage } from './stage.ts';

const stage = useStage(...BROKER_KINDS);
const SCHEDULES = ['redis', 'at-least-once', 'at-most-once'];

/** Three 1 s schedules and two operators. Whichever of those ends is started again. */
async function underFailover(context: TestContext) {
  const scene = await stage(context, 'redis');
  const { namespace } = scene;
  await namespace.apply(brokerManifest({ url: (await stage(context, 'rabbitmq')).url }, 'rabbit'));
  const start = () => startOperator({ namespace, args: ['--lease-duration=4s'] });
  const operators: Operator[] = await Promise.all([start(), start()]);
  context.onTestFinished(async () => {
    await Promise.all(operators.map((operator) => operator.dispose()));
  });

  const startAt = Math.ceil(Date.now() / 1000) * 1000 + 3000;
  const spec = { every: '1s', startAt: iso(startAt), missed: 'All' };
  const created = await Promise.all([
    scene.create('redis', spec),
    scene.create('at-least-once', { ...spec, broker: 'rabbit' }),
    scene.create('at-most-once', { ...spec, broker: 'rabbit', delivery: 'AtMostOnce' }),
  ]);

  /** Waits until every schedule has dealt with a slot that is still to come, and gives the leader. */
  async function waitForProgress(): Promise<Operator> {
    const mark = Math.max(Date.now(), startAt);
    const check = async () => {
      // On a busy machine a leader can lose so short a Lease by itself.
      while (operators.filter(({ running }) => running).length < 2) operators.push(await start());
      const all = await namespace.list('CelerySchedule');
      const [lease] = await namespace.list('Lease');
      const leads = (o: Operator) => o.running && lease.spec.holderIdentity.startsWith(o.identity);
      return all.every(({ status }) => Date.parse(status.cursor) > mark) && operators.find(leads);
    };
    return waitFor('every schedule to move on', check, { timeoutMs: 120_000, intervalMs: 250 });
  }

  async function expectPromisesKept(): Promise<void> {
    const end = Date.now();
    await waitForProgress();
    await Promise.all(operators.map((operator) => operator.dispose()));
    const createdAt = Math.max(...created.map((o) => Date.parse(o.metadata.creationTimestamp)));
    const due: string[] = [];
    for (let t = Math.max(startAt, createdAt + 1000); t <= end; t += 1000) due.push(iso(t));
    const ran = [];
    for (const name of SCHEDULES) {
      ran.push((await scene.slotsRun(name)).filter((slot) => due.includes(slot)));
    }
    const [onRedis, atLeastOnce, atMostOnce] = ran as [string[], string[], string[]];
    // Each leader leaves at most one claim in doubt.
    const ended = operators.length;
    expect(onRedis).toEqual(due);
    expect(new Set(atLeastOnce)).toEqual(new Set(due));
    expect(atLeastOnce.length - due.length).toBeLessThanOrEqual(ended);
    expect(atMostOnce).toEqual([...new Set(atMostOnce)]);
    expect(due.length - atMostOnce.length).toBeLessThanOrEqual(ended);
  }

  return { waitForProgress, expectPromisesKept };
}

test.concurrent('a 1 s schedule keeps its promise across SIGKILLs of the leader', async (context) => {
  const { waitForProgress, expectPromisesKept } = await underFailover(context);
  // Each kill falls this long after a slot, while its sends are under way.
  for (const afterSlotMs of [2, 10, 25]) {
    const leader = await waitForProgress();
    await new Promise((resolve) => setTimeout(resolve, 1000 - (Date.now() % 1000) + afterSlotMs));
    await leader.kill();
  }
  await expectPromisesKept();
});

test.concurrent('and across a leader that is frozen past its Lease, then thawed', async (context) => {
  const { waitForProgress, expectPromisesKept } = await underFailover(context);
  for (const afterSlotMs of [3, 500]) {
    const leader = await waitForProgress();
    await new Promise((resolve) => setTimeout(resolve, 1000 - (Date.now() % 1000) + afterSlotMs));
    leader.freeze();
    await waitFor('another leader', async () => (await waitForProgress()) !== leader);
    leader.thaw();
    expect(await leader.exited).toMatchObject({ code: 1 });
  }
  await expectPromisesKept();
});
