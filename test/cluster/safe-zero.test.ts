import { describe, expect, test } from 'vitest';
import { expectToHold, waitFor } from '../../rig/wait.ts';
import { BROKER_KINDS } from '../support/brokers/index.ts';
import { startScenario } from '../support/cluster/scenario.ts';
import { signalContainer } from '../support/cluster/workers.ts';
import { sample } from '../support/tiers.ts';

const SLOWLY = { timeoutMs: 240_000 };

describe.concurrent('zero is safe', { timeout: 900_000 }, () => {
  test.for(sample(BROKER_KINDS))(
    'on %s, 1,000 tasks due in an hour cause no growth or loop, and one due in 90 s finds a worker',
    async (broker, context) => {
      const { applyPool, producer, ledger } = await startScenario(context, { broker, pods: 0 });
      const pool = await applyPool({
        worker: { concurrency: 1 },
        scaling: { scaleDownAfter: '3s' },
      });
      await pool.waitForCondition();
      await producer.send('sleep', { count: 1000, countdown: 3600 });
      const dueAt = Date.now() + 90_000;
      const soon = await producer.send('sleep', { countdown: 90 });

      const [start] = await ledger.waitForStarts(soon, SLOWLY);
      expect(start!.time).toBeGreaterThanOrEqual(dueAt);
      // The pod was asked for ahead of time; how fast it then starts is the machine's affair.
      expect(pool.history()).toHaveLength(1);
      expect(pool.history()[0]!.createdAt).toBeLessThan(dueAt - 10_000);
      await ledger.waitForEnds(soon);

      // On Redis the tasks can wait in the broker. On RabbitMQ only a worker can tell when they are due.
      const sizes = broker === 'redis' ? [0, 1, 0] : [0, 1];
      await pool.waitForPods(sizes.at(-1)!);
      const steady = () => expect(pool.sizes()).toEqual(sizes);
      await expectToHold('the size is steady', steady, { forMs: 15_000 });
      expect(await ledger.entries('start')).toHaveLength(1);
    },
  );

  test('the task of the last late-ack worker on Redis, killed outright, runs again unaided', async (context) => {
    const { applyPool, namespace, producer, ledger } = await startScenario(context, {
      broker: 'redis',
      pods: 1,
      transportOptions: { visibility_timeout: 45 },
    });
    const ids = await producer.send('hold');
    const pool = await applyPool({ acksLate: true, scaling: { scaleDownAfter: '1s' } });
    const [first] = await ledger.waitForStarts(ids, SLOWLY);
    await pool.waitForPods(1);

    // Frozen first, so that it cannot drain when its pod goes.
    const [pod] = pool.pods();
    await signalContainer(pod, 'worker', 'STOP');
    await pool.patch({ replicas: 0 });
    // A kubelet that has yet to hear of the deletion would start the worker again.
    await waitFor('the kubelet to stop it', async () =>
      (await namespace.events(pod.metadata.name)).some(({ reason }) => reason === 'Killing'),
    );
    await signalContainer(pod, 'worker', 'KILL');
    await pool.waitForPods(0);
    await ledger.release();
    await pool.patch({ replicas: null });

    const [end] = await ledger.waitForEnds(ids, SLOWLY);
    expect(end!.host).not.toBe(first!.host);
    expect((await ledger.entries()).map(({ event }) => event)).toEqual(['start', 'start', 'end']);
    await pool.waitForPods(0);
  });
});
