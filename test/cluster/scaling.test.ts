import { describe, expect, test } from 'vitest';
import { expectToHold, waitFor } from '../../rig/wait.ts';
import { BROKER_KINDS } from '../support/brokers/index.ts';
import { BROKER_PASSWORD, operatorLog, startScenario } from '../support/cluster/scenario.ts';
import { sample } from '../support/tiers.ts';

describe.concurrent.each(sample(BROKER_KINDS, -1))('on %s', (broker) => {
  test('200 tasks take a pool from zero to its maximum in one step, run once, and it returns to zero', async (context) => {
    const { applyPool, namespace, producer, ledger } = await startScenario(context, {
      broker,
      pods: 4,
    });
    const pool = await applyPool({
      worker: { concurrency: 2 },
      scaling: { maxReplicas: 4, scaleDownAfter: '5s', paused: true },
    });
    await pool.waitForCondition();

    // Paused meanwhile, because a look at the queue after the first few tasks rightly wants less.
    const ids = await producer.send('hold', { count: 200 });
    await namespace.apply({ kind: 'CeleryQueue', metadata: { name: 'celery' }, spec: {} });
    await namespace.waitForObject('CeleryQueue', 'celery', ({ status }) => status?.ready === 200);
    await pool.patch({ scaling: { paused: false } });
    await pool.waitForPods(4);
    expect(pool.sizes()).toEqual([0, 4]);
    const starts = await ledger.waitForStarts(8);
    expect(new Set(starts.map(({ host }) => host)).size).toBe(4);

    await ledger.release();
    await ledger.waitForEnds(ids);
    await pool.waitForPods(0);
    expect(pool.sizes().at(-1)).toBe(0);
    await ledger.expectRanOnce(ids);
  });

  test('tasks for later at the head do not hide those behind them', async (context) => {
    const { applyPool, producer, ledger } = await startScenario(context, { broker, pods: 2 });
    await producer.send('sleep', { count: 3, countdown: 3600 });
    await producer.send('hold', { count: 200 });
    await applyPool({ worker: { concurrency: 2 }, scaling: { maxReplicas: 2 } });
    const starts = await ledger.waitForStarts(4, { timeoutMs: 120_000 });
    expect(new Set(starts.map(({ host }) => host)).size).toBe(2);
  });

  test('with the broker stopped a pool keeps its size and says why, then recovers unaided', async (context) => {
    const scenario = await startScenario(context, { broker, pods: 2, ownBroker: true });
    const { namespace, producer, ledger } = scenario;
    const before = await producer.send('hold', { count: 2 });
    const pool = await scenario.applyPool({
      worker: { concurrency: 1 },
      scaling: { maxReplicas: 2, scaleDownAfter: '5s' },
    });
    await ledger.waitForStarts(before, { timeoutMs: 120_000 });

    await scenario.brokerServer().stop();
    // With these done the pods are idle, and only the unknown depth keeps them.
    await ledger.release();
    await ledger.waitForEnds(before);
    const condition = await pool.waitForCondition({ status: 'False', reason: 'BrokerUnreachable' });
    expect(condition.message).toContain(`:${scenario.brokerServer().port}`);
    await expectToHold('the pool has two pods', () => pool.sizes().at(-1) === 2, { forMs: 15_000 });
    const shown = await namespace.kubectl(['get', 'celery,events,deployments,pods', '-o', 'json']);
    expect(shown + (await operatorLog())).not.toContain(BROKER_PASSWORD);

    await scenario.brokerServer().start();
    await namespace.waitForCondition('CeleryBroker', 'default');
    await pool.waitForCondition();
    const after = await producer.send('sleep', { count: 10 });
    await ledger.waitForEnds(after, { timeoutMs: 120_000 });
    await pool.waitForPods(0);
    await ledger.expectRanOnce([...before, ...after]);
    expect(pool.history().filter(({ restarts }) => restarts > 0)).toEqual([]);
  });

  test('deleting a pool removes its objects and leaves its messages', async (context) => {
    const { applyPool, namespace, producer, ledger } = await startScenario(context, {
      broker,
      pods: 1,
    });
    const options = { worker: { concurrency: 1 }, scaling: { maxReplicas: 1 } };
    const running = await producer.send('hold');
    const waiting = await producer.send('sleep', { count: 20 });
    const pool = await applyPool(options);
    await ledger.waitForStarts(running, { timeoutMs: 120_000 });
    await namespace.apply({ kind: 'CeleryQueue', metadata: { name: 'celery' }, spec: {} });
    const kinds = 'deployments,replicasets,pods,configmaps,poddisruptionbudgets';
    const owned = () =>
      namespace.kubectl(['get', kinds, '-l', 'celery-operator.dev/pool', '-o', 'name']);
    expect(await owned()).toMatch(/^deployment.*^replicaset.*^pod.*^configmap.*^poddisruption/ms);

    await pool.delete();
    // All twenty are waiting only once the draining worker has handed back what it prefetched.
    await namespace.waitForObject('CeleryQueue', 'celery', ({ status }) => status?.ready === 20);
    await waitFor('the pod to be deleted', () => pool.history()[0]!.deletedAt);
    await ledger.release();
    await pool.waitForPods(0);
    await waitFor('its objects to go', async () => (await owned()) === '', { intervalMs: 1000 });

    await applyPool({ ...options, name: 'successor' });
    await ledger.waitForEnds(waiting, { timeoutMs: 120_000 });
    await ledger.expectRanOnce([...running, ...waiting]);
  });
});

test('a pod grows within its own limits, and the pool says so and remembers it at zero', async (context) => {
  const { applyPool, producer, ledger } = await startScenario(context, {
    broker: 'redis',
    pods: 1,
  });
  const pool = await applyPool({
    worker: { concurrency: 1, maxConcurrency: 16 },
    scaling: { maxReplicas: 1, scaleDownAfter: '1s' },
    container: { resources: { requests: { cpu: '10m' }, limits: { memory: '384Mi', cpu: '1' } } },
  });
  await ledger.release('first');
  const ids = [
    ...(await producer.send('occupy_until', { args: [60, 'first'] })),
    ...(await producer.send('occupy_until', { count: 3, args: [60, 'second'] })),
    ...(await producer.send('occupy_until', { count: 3, args: [60, 'default'] })),
  ];
  // For a second, a worker's estimate still goes by tasks that had yet to take all their memory.
  const full = /[3-4] running.*; 1 pod can absorb [3-4] \(limited by memory\)/;
  await pool.waitForStatus(({ reason }) => full.test(reason));
  const staysFull = async () =>
    expect((await pool.waitForStatus(() => true)).status.reason).toMatch(full);
  await expectToHold('the pod is full', staysFull, { forMs: 3000 });

  // The last ones wait too. With their gate open they would be CPU-bound, and be remembered so.
  await ledger.release('second');
  await ledger.waitForStarts(ids);
  const byMemory = { inUse: 3, capacity: expect.toBeOneOf([3, 4]), limitedBy: 'memory' };
  const holdsThree = async () =>
    expect((await pool.waitForStatus(() => true)).status.slots).toMatchObject(byMemory);
  await waitFor('the last three to run', () => holdsThree().then(() => true), {
    timeoutMs: 60_000,
  });
  await expectToHold('they are limited by memory', holdsThree, { forMs: 3000 });

  await ledger.release();
  await ledger.waitForEnds(ids);
  await ledger.expectRanOnce(ids);
  const atZero = await pool.waitForStatus(({ replicas, slots }) => replicas === 0 && !slots);
  expect([3, 4]).toContain(atZero.status.learned.slotsPerReplica);
});
