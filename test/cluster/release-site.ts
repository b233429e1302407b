import type { TestContext } from 'vitest';
import { waitFor } from '../../rig/wait.ts';
import type { BrokerKind } from '../support/brokers/index.ts';
import type { PoolOptions } from '../support/cluster/pool.ts';
import { startScenario } from '../support/cluster/scenario.ts';
import { cli, sharedKube } from '../support/operator.ts';

export const PATIENTLY = { timeoutMs: 300_000, intervalMs: 500 };
export const HALT = { onRegression: 'Halt' };

/** A pool of the jobs in test/apps/ledger_app/jobs.py, whose release 1 has run each of them. */
export async function startReleaseSite(
  context: TestContext,
  broker: BrokerKind,
  options: PoolOptions = {},
) {
  const scaling = {
    maxReplicas: 2,
    targetWait: '2s',
    scaleDownAfter: '5s',
    ...(options.scaling as object),
  };
  const scenario = await startScenario(context, { broker, pods: scaling.maxReplicas + 1 });
  const { producer, ledger, namespace } = scenario;

  function release(number: number, breaks = '', container: object = {}) {
    const env = [
      { name: 'LEDGER_RELEASE', value: String(number) },
      { name: 'LEDGER_BREAKS', value: breaks },
    ];
    return scenario.applyPool({
      worker: { concurrency: 2 },
      ...options,
      scaling,
      container: { env, ...container },
    });
  }

  /** The names take turns, and `failing` in ten fail on any release. */
  async function sendJobs(count: number, { seconds = 0.1, names = 20, failing = 0 } = {}) {
    const ids: string[] = [];
    for (let sent = 0; sent < count; sent++) {
      const fails = (Math.imul(sent + 1, 2_654_435_761) >>> 8) % 10 < failing;
      ids.push(...(await producer.send(`job_${sent % names}`, { args: [seconds, fails] })));
    }
    return ids;
  }

  const pool = await release(1);
  await ledger.waitForEnds(await sendJobs(100, { seconds: 0.02 }), PATIENTLY);
  await pool.waitForStatus(
    (status) => status.learned?.tasks?.length === 20 && status.rollout.state === 'Proven',
  );

  const starts = async (number: number) =>
    (await ledger.entries('start')).filter((entry) => entry.release === String(number));
  return {
    ...scenario,
    pool,
    release,
    sendJobs,
    starts,
    harmed: async () => (await ledger.entries('start')).filter(({ broken }) => broken),
    waitForRelease: (number: number, count = 1) =>
      waitFor(
        `release ${number} to start ${count}`,
        async () => (await starts(number)).length >= count,
        PATIENTLY,
      ),
    command: (name: string) =>
      cli([name, pool.name, '-n', namespace.name, '--kubeconfig', sharedKube().kubeconfig]),
  };
}
