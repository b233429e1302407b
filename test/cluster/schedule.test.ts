import { expect, test } from 'vitest';
import { startScenario } from '../support/cluster/scenario.ts';

test(
  'a pool at zero is woken ahead of a slot, and the outcome reaches status',
  { timeout: 600_000 },
  async (context) => {
    const { applyPool, namespace, ledger } = await startScenario(context, {
      broker: 'rabbitmq',
      pods: 1,
    });
    const pool = await applyPool({ scaling: { scaleDownAfter: '3s' } });
    await pool.waitForCondition();
    const slot = (Math.ceil(Date.now() / 1000) + 45) * 1000;
    await namespace.apply({
      kind: 'CelerySchedule',
      metadata: { name: 'report' },
      spec: { at: new Date(slot).toISOString(), task: { name: 'sleep', args: [1] } },
    });

    const { status } = await namespace.waitForObject(
      'CelerySchedule',
      'report',
      (schedule) => schedule.status?.lastSuccessTime,
      { timeoutMs: 300_000 },
    );
    expect(status.recentRuns).toMatchObject([{ outcome: 'Succeeded' }]);
    await ledger.expectRanOnce([status.recentRuns[0].taskId]);
    expect((await ledger.entries('start'))[0]!.time).toBeGreaterThanOrEqual(slot);
    // The pod was asked for ahead of time; how fast it then starts is the machine's affair.
    expect(pool.history()).toHaveLength(1);
    expect(pool.history()[0]!.createdAt).toBeLessThan(slot - 2000);
    await pool.waitForPods(0);
    expect(pool.sizes()).toEqual([0, 1, 0]);
  },
);
