import { expect, type TestContext } from 'vitest';
import type { BrokerKind } from '../brokers/index.ts';
import type { Pool } from './pool.ts';
import { startScenario } from './scenario.ts';
import { waitForEvent } from './workers.ts';

const SLOWLY = { timeoutMs: 180_000 };

interface Deadline {
  broker: BrokerKind;
  timeout: string;
  /** Given when the pod is deleted, in place of its own. */
  gracePeriodSeconds?: number;
}

/** Deletes a pod under a task that never ends, in one pool that requeues and one that abandons. */
export async function expectCutAtDeadline(
  context: TestContext,
  { broker, timeout, ...deletion }: Deadline,
): Promise<void> {
  const { applyPool, namespace, producer, ledger } = await startScenario(context, {
    broker,
    pods: 3,
  });
  const start = async (onTimeout: string) => {
    const name = onTimeout.toLowerCase();
    const ids = await producer.send('hold', { queue: name });
    // A pod that is scaled in just as the task comes back would take it, and cut it off again.
    const minReplicas = onTimeout === 'Requeue' ? 1 : 0;
    const scaling = { minReplicas, maxReplicas: 1, scaleDownAfter: '5s' };
    const shutdown = { timeout, onTimeout };
    const pool = await applyPool({ name, queues: [name], scaling, shutdown });
    const [{ host }] = (await ledger.waitForStarts(ids, SLOWLY)) as [any];
    await pool.waitForPods(1);
    return { pool, host: host as string, id: ids[0]! };
  };
  const cut = async ({ pool, host }: { pool: Pool; host: string }, reason: string) => {
    await namespace.delete('Pod', host, deletion);
    await waitForEvent(pool, reason, host);
    await pool.waitForPodGone(host);
  };
  const [requeued, abandoned] = await Promise.all([start('Requeue'), start('Abandon')]);
  await Promise.all([cut(requeued, 'TasksRequeued'), cut(abandoned, 'TasksAbandoned')]);

  await ledger.release();
  await ledger.waitForEnds([requeued.id], SLOWLY);
  await abandoned.pool.waitForPods(0);
  const entries = await ledger.entries();
  const history = (id: string) =>
    entries.filter((e) => e.id === id && e.event !== 'error').map(({ event }) => event);
  expect(history(requeued.id)).toEqual(['start', 'start', 'end']);
  expect(history(abandoned.id)).toEqual(['start']);
}
