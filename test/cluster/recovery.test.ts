import { describe, expect, test, type TestContext } from 'vitest';
import { expectToHold } from '../../rig/wait.ts';
import { BROKER_KINDS, type BrokerKind } from '../support/brokers/index.ts';
import type { PoolOptions } from '../support/cluster/pool.ts';
import { startScenario } from '../support/cluster/scenario.ts';
import { signalContainer, vanish, waitForEvent } from '../support/cluster/workers.ts';
import { LOST } from '../support/ledger.ts';
import { cli } from '../support/operator.ts';
import { IN_FULL, sample } from '../support/tiers.ts';

const SLOWLY = { timeoutMs: 240_000 };

async function start(context: TestContext, broker: BrokerKind, transportOptions?: any) {
  const scenario = await startScenario(context, { broker, pods: 2, transportOptions });
  const applyPool = ({ appSettings, ...options }: PoolOptions = {}) =>
    scenario.applyPool({
      worker: { concurrency: 4 },
      scaling: { maxReplicas: 1, scaleDownAfter: '10s' },
      appSettings: { result_backend: scenario.ledger.url, ...appSettings },
      ...options,
    });
  return { ...scenario, applyPool };
}

describe.concurrent.for(sample(BROKER_KINDS, -1))('on %s', (broker) => {
  test.for(sample([false, true]))(
    'the tasks of a killed worker and of a vanished pod end (late ack: %s)',
    async (acksLate, context) => {
      const { applyPool, namespace, producer, ledger } = await start(context, broker);
      const pool = await applyPool({ acksLate });
      await namespace.apply({ kind: 'CeleryQueue', metadata: { name: 'celery' }, spec: {} });
      const waitForRunning = (count: number) =>
        namespace.waitForObject('CeleryQueue', 'celery', ({ status }) => status?.running === count);
      for (const death of ['killed', 'vanished']) {
        await waitForRunning(0);
        const ids = await producer.send('hold', { count: 4, args: [death] });
        await ledger.waitForStarts(ids, SLOWLY);
        await pool.waitForPods(1);
        const pod = pool.pods()[0];
        // The Event quotes the operator's last report.
        await waitForRunning(ids.length);
        await (death === 'killed'
          ? signalContainer(pod, 'worker', 'KILL')
          : vanish(namespace, pod));
        await ledger.release(death);

        await ledger.waitForResults(ids, acksLate ? 'SUCCESS' : LOST, SLOWLY);
        expect(await ledger.startsOf(ids)).toEqual(ids.map(() => (acksLate ? 2 : 1)));
        const { message } = await waitForEvent(pool, 'WorkerLost', `hold[${ids[0]}]`);
        expect(message).toContain(death === 'killed' ? 'exit code 137' : 'vanished');
        // Otherwise the next tasks could reach this pod just as the pool scales it in.
        await pool.waitForPods(0);
      }
      if (!acksLate) await waitForEvent(pool, 'TasksLost', 'as failed');
    },
  );

  test('a task too big for the memory limit is set aside, and a replay wakes the pool', async (context) => {
    const { applyPool, namespace, producer, ledger } = await start(context, broker);
    const neighbours = await producer.send('sleep', { count: 2, args: [3] });
    const hog = await producer.send('hog');
    const pool = await applyPool({
      acksLate: true,
      appSettings: { task_reject_on_worker_lost: true },
      container: { resources: { limits: { memory: '300Mi' } } },
    });
    await pool.waitForStatus(({ setAside }) => setAside?.[0].tasks === 1, SLOWLY);
    await ledger.waitForResults(hog, LOST);
    await ledger.waitForResults(neighbours, 'SUCCESS');
    const { message } = await waitForEvent(pool, 'WorkerLost', `hog[${hog[0]}]`);
    expect(message).toContain('ran out of memory');
    await pool.waitForPods(0);
    expect(await ledger.startsOf(hog)).toEqual([3]);

    await ledger.release('mended');
    expect(await cli(['replay', 'celery', '-n', namespace.name])).toMatchObject({ code: 0 });
    await ledger.waitForResults(hog, 'SUCCESS', SLOWLY);
    await pool.waitForStatus(({ setAside }) => setAside === undefined);
  });

  test.runIf(IN_FULL)(
    "a release's new tasks all run, and revoked ones never do",
    async (context) => {
      const { applyPool, producer, ledger } = await start(context, broker);
      const pool = await applyPool();
      // The worker comes first, since a pod can take longer to start than the countdown.
      await ledger.waitForStarts(await producer.send('hold'), SLOWLY);
      const revoked = await producer.send('sleep', { countdown: 20 });
      await producer.revoke(revoked);
      await ledger.release();
      const early = await producer.send('release_1', { count: 10 });
      await ledger.waitForEnds(await producer.send('sleep'));
      await applyPool({ container: { env: [{ name: 'LEDGER_RELEASE', value: '1' }] } });
      const ids = [...early, ...(await producer.send('release_1', { count: 10 }))];
      await ledger.waitForEnds(ids, SLOWLY);
      await ledger.expectRanOnce(ids);

      await pool.waitForPods(0, SLOWLY);
      const atZero = await producer.send('sleep');
      await producer.revoke(atZero);
      await ledger.waitForResults([...revoked, ...atZero], 'REVOKED', SLOWLY);
      await pool.waitForPods(0, SLOWLY);
      expect(await ledger.startsOf([...revoked, ...atZero])).toEqual([0, 0]);
    },
  );
});

test.concurrent.runIf(IN_FULL)(
  "a task and an ETA beyond Redis's visibility timeout run once",
  async (context) => {
    const { applyPool, producer, ledger } = await start(context, 'redis', {
      visibility_timeout: 6,
    });
    const pool = await applyPool({ acksLate: true, replicas: 1 });
    await pool.waitForPods(1, SLOWLY);
    const ids = [
      ...(await producer.send('hold')),
      ...(await producer.send('sleep', { countdown: 30 })),
    ];
    await ledger.waitForStarts(1);
    const startedOnce = async () => expect(await ledger.startsOf(ids.slice(0, 1))).toEqual([1]);
    await expectToHold('it runs once', startedOnce, { forMs: 8000 });
    // A worker restores what is overdue as it starts.
    await pool.patch({ replicas: 2 });
    await pool.waitForPods(2, SLOWLY);
    await ledger.waitForEnds(ids.slice(1));
    await ledger.release();
    await ledger.waitForEnds(ids);
    await ledger.expectRanOnce(ids);
    await pool.waitForCondition({ type: 'Warning', status: 'False' });
  },
);
