import { expect, test } from 'vitest';
import { RELEASE } from '../../rig/chart.ts';
import { expectToHold, waitFor } from '../../rig/wait.ts';
import { startScenario } from '../support/cluster/scenario.ts';
import { waitForPhase } from '../support/cluster/workers.ts';
import { helm, installNextRelease, operatorNamespace, waitForLeader } from './operator-pods.ts';

test('under load, an upgrade and an uninstall neither restart a worker nor dip the pool', async (context) => {
  const { applyPool, namespace, producer, ledger } = await startScenario(context, {
    broker: 'redis',
    pods: 3,
  });
  // The queue is empty, so only what the workers report keeps the pool at two.
  const long = await producer.send('hold', { count: 3 });
  const pool = await applyPool({
    worker: { concurrency: 2 },
    scaling: { maxReplicas: 2, scaleDownAfter: '3s' },
  });
  const starts = await ledger.waitForStarts(long, { timeoutMs: 180_000 });
  const pods = await pool.waitForPods(2);
  const traffic = producer.steady('sleep', { perSecond: 2 });
  const undisturbed = () => {
    expect(pool.sizes()).toEqual([2]);
    expect(
      pool.history().map(({ name, restarts, deletedAt }) => [name, restarts, deletedAt]),
    ).toEqual(pods.map((name) => [name, 0, undefined]));
  };

  const image = await installNextRelease();
  await waitFor(
    'the new release to lead',
    async () => (await waitForLeader()).spec.containers[0].image === image,
  );
  await expectToHold('the pool is as it was', undisturbed, { forMs: 10_000 });

  context.onTestFinished(async () => {
    await installNextRelease();
  }, 300_000);
  await helm('uninstall', RELEASE, '--wait');
  await waitFor(
    'the operator to be gone',
    async () => (await operatorNamespace().list('Pod')).length === 0,
    { timeoutMs: 120_000 },
  );
  await ledger.waitForEnds(await producer.send('sleep', { count: 5 }));
  undisturbed();

  // The drain needs no operator.
  await namespace.delete('Pod', starts[0]!.host);
  await waitForPhase(pool, starts[0]!.host, 'Draining');
  await ledger.release();
  const ids = [...long, ...(await traffic.stop())];
  await ledger.waitForEnds(ids);
  await pool.waitForPodGone(starts[0]!.host);
  await ledger.expectRanOnce(ids);
});
