import { Redis } from 'ioredis';
import { describe, expect, test } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { MEMORY_REQUEST_VARIABLE } from '../../../src/protocol/pod.ts';
import { IN_FULL, sample } from '../../support/tiers.ts';
import {
  confinedPod,
  expectCpuToLimitSlots,
  expectGrownPodToDrain,
  expectGuardToHoldTasksBack,
  expectNoKillForMemory,
  expectSlotsToComeAndGo,
  FIXED,
  LIMIT,
  MOST,
  REDIS,
  SLOWLY,
  upTo,
} from './slot-scenarios.ts';
import { describeVariant, setStage, type Variant } from './stage.ts';

const named = (...variants: Variant[]) => variants.map((v) => [describeVariant(v), v] as const);

describe.concurrent('with maxConcurrency', () => {
  test.for(
    sample(
      named(
        { broker: 'redis', celery: '5.2', acksLate: true },
        { broker: 'rabbitmq', autoscale: true },
        { broker: 'rabbitmq', pool: 'threads', acksLate: true },
        { broker: 'redis', pool: 'gevent' },
        { broker: 'redis', pool: 'eventlet' },
      ),
    ),
  )('slots come with the work, and go when idle: %s', ([, variant]) =>
    expectSlotsToComeAndGo(variant),
  );

  test.for(sample(named(REDIS, { broker: 'redis', pool: 'threads' })))(
    'tasks that turn large get only the slots that fit: %s',
    ([, variant]) => expectNoKillForMemory(variant),
  );

  test('a pod that has grown drains like any other', () =>
    expectGrownPodToDrain({ broker: 'rabbitmq' }));

  test.runIf(IN_FULL)(
    'tasks that take their memory late, or in a subprocess, get only the slots that fit',
    async () => {
      await using site = await confinedPod(REDIS, { mebibytes: 512, cores: 2 });
      const ids = [
        ...(await site.send('occupy', { count: 12, args: [50, 1, 1] })),
        ...(await site.send('occupy_in_subprocess', { count: 12, args: [50, 2] })),
      ];
      await site.ledger.waitForEnds(ids, SLOWLY);
      expect(site.cgroup.outOfMemoryKills()).toBe(0);
      await site.ledger.expectRanOnce(ids);
    },
  );

  test.runIf(IN_FULL)('tasks that use the CPU get no more slots than its share serves', () =>
    expectCpuToLimitSlots(),
  );

  test('with no memory limit it says so, and a request ends that', async () => {
    await using site = await confinedPod(REDIS, { cores: 2 });
    const ids = await site.send('occupy', { count: 8, args: [80, 2] });
    await site.waitForLimit('memory');
    expect(site.pod.state().problems).toContainEqual({ code: 'NoMemoryLimit' });
    await site.ledger.waitForEnds(ids, SLOWLY);

    const env = { [MEMORY_REQUEST_VARIABLE]: String(2 ** 30) };
    const other = await site.anotherPod({ config: { maxConcurrency: MOST }, env });
    await other.waitForState('a capacity', ({ worker }) => worker?.capacity);
    expect(other.state().problems).not.toContainEqual({ code: 'NoMemoryLimit' });
  });

  test('a worker that may start no more processes says so, and works on', async () => {
    await using site = await confinedPod(REDIS, { mebibytes: 1024, cores: 2, processes: 8 });
    const ids = await site.send('hold', { count: MOST });
    expect((await site.waitForLimit('system')).slots).toBeLessThan(8);
    await site.ledger.release();
    await site.ledger.waitForEnds(ids);
    await site.ledger.expectRanOnce(ids);
    expect(site.pod.faults()).toEqual([]);
  });

  test('a grown pod keeps its tasks through a lost connection, and grows on', async () => {
    await using site = await confinedPod(REDIS, { mebibytes: 1024, cores: 2 });
    await site.ledger.release('first');
    await site.ledger.waitForEnds(await site.send('hold', { args: ['first'] }));
    const ids = await site.send('hold', { count: 8 });
    await site.ledger.waitForStarts(ids);
    const redis = new Redis(site.brokerUrl);
    await redis.call('CLIENT', 'KILL', 'TYPE', 'normal').finally(() => redis.disconnect());
    await waitFor('the loss', () => site.pod.worker.output().includes('Connection to broker lost'));

    ids.push(...(await site.send('hold', { count: 8 })));
    await site.pod.waitForCounts({ running: MOST });
    await site.ledger.release();
    await site.ledger.waitForEnds(ids);
    await site.ledger.expectRanOnce(ids);
  });

  test('a solo worker says that it cannot grow', async () => {
    await using site = await confinedPod({ ...REDIS, pool: 'solo' }, {});
    expect(site.pod.faults()).toEqual([{ code: 'Unsupported', subject: 'maxConcurrency' }]);
  });

  test('a fault in the probe leaves a pool of a fixed size, which says so', async () => {
    await using site = await confinedPod(
      REDIS,
      { mebibytes: 1024 },
      {
        app: 'ledger_app.variations',
        env: { LEDGER_VARIATIONS: 'break:slots.growth.Growth._add_slot' },
      },
    );
    const ids = await site.send('sleep', { count: 6, args: [1] });
    await site.ledger.waitForEnds(ids);
    await site.ledger.expectRanOnce(ids);
    expect(site.pod.faults()).toEqual([
      { code: 'HookFailed', subject: 'slots', cause: 'ZeroDivisionError' },
    ]);
  });
});

test("many slots do not use up the connections of Redis's client", async () => {
  await using stage = await setStage({ ...REDIS, pool: 'gevent' });
  const pod = await stage.pod({ config: { concurrency: 50, prefetch: 'App' } });
  await stage.send('sleep_until', { count: 50, args: [Date.now() / 1000 + 4] });
  await pod.waitForCounts({ finished: 50 });
  expect(pod.worker.output()).not.toContain('could not');
});

describe.concurrent('the memory guard, at a fixed size', () => {
  test.for(sample(['Adaptive', 'App']))(
    'starts nothing beside a task that fills the container, with prefetch %s',
    (prefetch) => expectGuardToHoldTasksBack(prefetch),
  );

  test('replaces the child that has leaked, and no other', async () => {
    await using site = await confinedPod(REDIS, { mebibytes: LIMIT }, { config: FIXED });
    const { ledger, send } = site;
    const [innocent] = await ledger.waitForStarts(await send('hold'));
    const [first] = await send('hold', { args: ['first'] });
    await ledger.waitForStarts([first!]);
    // Both wait already, so the second is due in the instant that the first ends.
    const leaking = await send('leak', { args: [upTo(0.92, site)] });
    const following = await send('occupy', { args: [100, 0] });
    await ledger.release('first');

    const [leaky] = await ledger.waitForEnds(leaking);
    const [next] = await ledger.waitForEnds(following);
    expect([leaky!.pid, innocent!.pid]).not.toContain(next!.pid);
    expect(site.pod.worker.output()).toContain(`replacing idle process ${leaky!.pid}`);
    await ledger.release();
    await ledger.waitForEnds([innocent!.id]);
    expect(site.cgroup.outOfMemoryKills()).toBe(0);
  });

  test('holds nothing back in a worker that rests near its limit', async () => {
    const variant = { ...REDIS, pool: 'threads' } as const;
    await using site = await confinedPod(variant, { mebibytes: LIMIT }, { config: FIXED });
    await site.ledger.waitForEnds(await site.send('leak', { args: [upTo(0.92, site)] }));
    await site.pod.waitForState(
      'it to rest',
      (state) => !state.worker!.capacity && !state.running![0],
    );
    await site.ledger.waitForStarts(
      await site.send('hold', { count: site.pod.state().worker!.slots }),
    );
    expect(site.pod.state().worker!.capacity).toBeUndefined();
  });
});
