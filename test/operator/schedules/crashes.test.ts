// A send on RabbitMQ is: claim in status, publish, confirm, mark in status. On Redis it is one
// script, and then a write of status. Each test cuts a leader off at one of those steps.
import { describe, expect, test, type TestContext } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { startProxy } from '../../integration/brokers/proxy.ts';
import { BROKER_KINDS, type BrokerKind } from '../../support/brokers/index.ts';
import { settableClock, startLeader } from '../leader.ts';
import { brokerManifest } from '../manifests.ts';
import { iso, KIND, useStage } from './stage.ts';

const HOUR = 3_600_000;
const START = (Math.floor(Date.now() / HOUR) + 48) * HOUR;
const [FIRST, SECOND] = [iso(START), iso(START + HOUR)];

const stage = useStage(...BROKER_KINDS);

async function beforeFirstSlot(context: TestContext, kind: BrokerKind, delivery: string) {
  const scene = await stage(context, kind);
  const clock = settableClock(START - 1000);
  await scene.create('it', { every: '1h', startAt: FIRST, missed: 'All', delivery });
  const leader = await startLeader(context, scene.namespace, clock);
  await scene.namespace.waitForCondition(KIND, 'it');
  /** Lets the second slot go, and returns all that ran. */
  async function finish() {
    clock.set(START + HOUR);
    const status = await scene.status('it', ({ cursor, claim }) => cursor === SECOND && !claim);
    return { status, slots: await scene.slotsRun('it'), ids: await scene.taskIds('it') };
  }
  return { ...scene, clock, leader, finish };
}

const isClaim = (status: any) => status.claim?.slot === FIRST;
const isMark = (status: any) => status.cursor === FIRST;
const STEPS = {
  'before the claim': { at: isClaim, lands: false },
  'after the claim': { at: isClaim, lands: true },
  'after the publish': { at: isMark, lands: false },
  'after the mark': { at: isMark, lands: true },
};

describe.concurrent('a crash', () => {
  test.for([
    ['rabbitmq', 'AtLeastOnce', 'before the claim', 1],
    ['rabbitmq', 'AtLeastOnce', 'after the claim', 1],
    ['rabbitmq', 'AtLeastOnce', 'after the publish', 2],
    ['rabbitmq', 'AtLeastOnce', 'after the mark', 1],
    ['rabbitmq', 'AtMostOnce', 'before the claim', 1],
    ['rabbitmq', 'AtMostOnce', 'after the claim', 0],
    ['rabbitmq', 'AtMostOnce', 'after the publish', 1],
    ['rabbitmq', 'AtMostOnce', 'after the mark', 1],
    ['redis', 'AtLeastOnce', 'after the publish', 1],
    ['redis', 'AtMostOnce', 'after the publish', 1],
    ['redis', 'AtLeastOnce', 'after the mark', 1],
  ] as const)('on %s with %s, %s, runs the slot %i times', async (row, context) => {
    const [kind, delivery, step, times] = row;
    const it = await beforeFirstSlot(context, kind, delivery);
    const crashed = Promise.withResolvers<void>();
    it.leader.intercept(async (status, write) => {
      if (!STEPS[step].at(status)) return write();
      const answer = STEPS[step].lands ? await write() : undefined;
      it.leader.crash();
      crashed.resolve();
      return answer ?? write();
    });
    it.clock.set(START);
    await crashed.promise;
    await startLeader(context, it.namespace, it.clock);

    const { slots, ids, status } = await it.finish();
    expect(slots).toEqual([...Array<string>(times).fill(FIRST), SECOND]);
    expect(new Set(ids).size).toBe(new Set(slots).size);
    const inDoubt = kind === 'rabbitmq' && /after the (claim|publish)/.test(step);
    const outcome = inDoubt && delivery === 'AtMostOnce' ? 'Unknown' : 'Sent';
    expect(status.recentRuns).toMatchObject([{ slot: SECOND }, { slot: FIRST, outcome }]);
  });

  test.for(BROKER_KINDS)(
    'of the connection to %s during a send loses no slot',
    async (kind, context) => {
      const it = await beforeFirstSlot(context, kind, 'AtLeastOnce');
      using proxy = await startProxy(it.url);
      await it.namespace.apply(brokerManifest({ url: proxy.url }));
      await it.namespace.waitForCondition('CeleryBroker', 'default');
      it.clock.set(START);
      await it.status('it', ({ cursor }) => cursor === FIRST);

      proxy.silence();
      it.clock.set(START + HOUR);
      await waitFor('the message', () => proxy.traffic.sent.includes(SECOND));
      proxy.cut();
      expect((await it.finish()).slots).toEqual([FIRST, SECOND]);
    },
  );
});

describe.concurrent('with no crash, a slot runs once', () => {
  test.for(['AtLeastOnce', 'AtMostOnce'])(
    'when the answers to its claim and its mark are lost, with %s',
    async (delivery, context) => {
      const it = await beforeFirstSlot(context, 'rabbitmq', delivery);
      const toLose = new Set([isClaim, isMark]);
      it.leader.intercept(async (status, write) => {
        const answer = await write();
        if ([...toLose].some((at) => at(status) && toLose.delete(at))) throw new Error('no answer');
        return answer;
      });
      it.clock.set(START);
      expect((await it.finish()).slots).toEqual([FIRST, SECOND]);
      expect(toLose.size).toBe(0);
    },
  );

  test.for(BROKER_KINDS)(
    'when two leaders believe that they lead, on %s',
    async (kind, context) => {
      const it = await beforeFirstSlot(context, kind, 'AtMostOnce');
      await startLeader(context, it.namespace, it.clock);
      it.clock.set(START);
      await it.waitForRuns('it', 1);
      await it.finish();
      await it.waitForRuns('it', 2);
      expect(await it.slotsRun('it')).toEqual([FIRST, SECOND]);
    },
  );

  test('when the leader stops cleanly between the claim and the publish', async (context) => {
    const it = await beforeFirstSlot(context, 'rabbitmq', 'AtMostOnce');
    const stopped = Promise.withResolvers<void>();
    it.leader.intercept((status, write) => {
      if (isClaim(status)) stopped.resolve(it.leader.stop());
      return write();
    });
    it.clock.set(START);
    await stopped.promise;
    await startLeader(context, it.namespace, it.clock);
    const { slots, status } = await it.finish();
    expect([slots, status.recentRuns[1].outcome]).toEqual([[FIRST, SECOND], 'Sent']);
  });
});

test.concurrent('Redis goes on getting each slot while status cannot be written', async (context) => {
  const it = await beforeFirstSlot(context, 'redis', 'AtLeastOnce');
  it.leader.intercept(() => Promise.reject(new Error('the API server is away')));
  it.clock.set(START + HOUR);
  await it.waitForRuns('it', 2);
  it.leader.crash();
  await startLeader(context, it.namespace, it.clock);
  const { slots, status } = await it.finish();
  expect([slots, status.missedRuns]).toEqual([[FIRST, SECOND], undefined]);
});
