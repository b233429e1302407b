// It cordons the only node, so this runs where a test has the cluster to itself.
import { expect, test } from 'vitest';
import { POOL_LABEL } from '../../src/api/names.ts';
import { startScenario } from '../support/cluster/scenario.ts';
import { waitForEvent } from '../support/cluster/workers.ts';

test('kubectl drain gets past the budget, and waits for the running task', async (context) => {
  const { applyPool, namespace, producer, ledger } = await startScenario(context, {
    broker: 'redis',
    pods: 2,
  });
  const running = await producer.send('hold');
  const pool = await applyPool({ replicas: 1 });
  const [pod] = await pool.waitForPods(1);
  await ledger.waitForStarts(running);
  const waiting = await producer.send('sleep', { count: 3 });

  const { nodeName } = (await namespace.get('Pod', pod!)).spec;
  const uncordon = () => namespace.kubectl(['uncordon', nodeName]).then(() => {});
  context.onTestFinished(uncordon);
  const drain = ['drain', nodeName, `--pod-selector=${POOL_LABEL}`, '--delete-emptydir-data'];
  const drained = namespace.tryKubectl([...drain, '--timeout=3m']);
  await waitForEvent(pool, 'Draining', `${pod} stopped taking tasks, with 1 task running`);
  await ledger.release();
  expect(await drained).toMatchObject({ code: 0 });

  await uncordon();
  await ledger.waitForEnds([...running, ...waiting], { timeoutMs: 120_000 });
  await ledger.expectRanOnce([...running, ...waiting]);
});
