import { expect, test } from 'vitest';
import { expectToHold } from '../../rig/wait.ts';
import { startScenario } from '../support/cluster/scenario.ts';

// Left to itself, the kubelet refreshes a volume after a minute or more.
const SOONER_THAN_THE_KUBELET = { timeoutMs: 40_000 };

test('a pause reaches a running pod, holds for a new one, and ends without a restart', async (context) => {
  const { applyPool, namespace, producer, ledger } = await startScenario(context, {
    broker: 'redis',
    pods: 2,
  });
  const setPaused = (paused: boolean) =>
    namespace.apply({ kind: 'CeleryQueue', metadata: { name: 'celery' }, spec: { paused } });
  const pool = await applyPool({ replicas: 1, worker: { concurrency: 1 } });
  await ledger.waitForEnds(await producer.send('sleep'), { timeoutMs: 180_000 });

  await setPaused(true);
  await namespace.waitForCondition(
    'CeleryQueue',
    'celery',
    { reason: 'Paused' },
    SOONER_THAN_THE_KUBELET,
  );
  const ids = await producer.send('sleep', { count: 4 });
  await pool.patch({ replicas: 2 });
  await pool.waitForStatus((status) => status.readyReplicas === 2);
  await expectToHold('no further task', async () => (await ledger.entries('start')).length === 1, {
    forMs: 2000,
  });

  await setPaused(false);
  await ledger.waitForEnds(ids, SOONER_THAN_THE_KUBELET);
  await ledger.expectRanOnce(ids);
  expect(pool.history().map(({ restarts, deletedAt }) => ({ restarts, deletedAt }))).toEqual([
    { restarts: 0, deletedAt: undefined },
    { restarts: 0, deletedAt: undefined },
  ]);
});
