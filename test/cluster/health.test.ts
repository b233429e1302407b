import { describe, expect, test } from 'vitest';
import { expectToHold, waitFor } from '../../rig/wait.ts';
import { BROKER_KINDS } from '../support/brokers/index.ts';
import { startScenario } from '../support/cluster/scenario.ts';
import { signalContainer, waitForEvent, waitForPhase } from '../support/cluster/workers.ts';
import { IN_FULL } from '../support/tiers.ts';

const SLOWLY = { timeoutMs: 180_000 };

describe.concurrent('a worker', () => {
  test.runIf(IN_FULL).for(BROKER_KINDS)(
    'is not restarted while %s is away for three minutes',
    { timeout: 900_000 },
    async (broker, context) => {
      const { applyPool, brokerServer, producer, ledger } = await startScenario(context, {
        broker,
        pods: 0,
        ownBroker: true,
      });
      const pool = await applyPool({ replicas: 1 });
      const [pod] = await pool.waitForPods(1, SLOWLY);

      await brokerServer().stop();
      const restarts = () =>
        pool
          .history()
          .map((record) => record.restarts)
          .join();
      await expectToHold('nothing restarts', () => restarts() === '0', { forMs: 180_000 });
      expect((await pool.get()).status.readyReplicas).toBe(0);

      await brokerServer().start();
      const ids = await producer.send('sleep');
      await ledger.waitForEnds(ids, SLOWLY);
      expect([await pool.waitForPods(1), restarts()]).toEqual([[pod], '0']);
    },
  );

  test('goes on with its tasks when its sidecar is killed, and still drains', async (context) => {
    const { applyPool, producer, ledger } = await startScenario(context, {
      broker: 'redis',
      pods: 1,
    });
    const long = await producer.send('hold');
    const pool = await applyPool({
      worker: { concurrency: 2 },
      scaling: { maxReplicas: 1, scaleDownAfter: '1s' },
    });
    const [pod] = await pool.waitForPods(1, SLOWLY);
    await ledger.waitForStarts(long);

    await signalContainer(pool.pods()[0], 'celery-operator', 'KILL');
    const short = await producer.send('sleep', { count: 5 });
    await ledger.waitForEnds(short);
    await waitFor('the sidecar to be back', () => pool.history()[0]!.restarts === 1, SLOWLY);
    await waitForPhase(pool, pod!, 'Consuming');
    expect(pool.pods()[0].status.containerStatuses[0].restartCount).toBe(0);
    expect(pool.history()[0]!.deletedAt).toBeUndefined();

    await pool.patch({ replicas: 0 });
    await waitForEvent(pool, 'Draining', 'with 1 task running');
    await ledger.release();
    await pool.waitForPodGone(pod!);
    await ledger.expectRanOnce([...long, ...short]);
  });
});
