import { setTimeout as delay } from 'node:timers/promises';
import type { TestContext } from 'vitest';
import type { BrokerKind } from '../support/brokers/index.ts';
import { startScenario } from '../support/cluster/scenario.ts';

const TASKS_PER_SECOND = 15;
export const SLOT_MS = 2000;

export type Site = Awaited<ReturnType<typeof startSite>>;

/** One broker with a pool, a schedule and steady traffic: short tasks, and a long one now and then. */
export async function startSite(context: TestContext, broker: BrokerKind) {
  const scenario = await startScenario(context, {
    broker,
    pods: 4,
    ownBroker: true,
  });
  let acksLate = broker === 'rabbitmq';
  let release = 0;
  const apply = () =>
    scenario.applyPool({
      acksLate,
      appSettings: { result_backend: scenario.ledger.url, task_reject_on_worker_lost: true },
      container: {
        env: [{ name: 'LEDGER_RELEASE', value: String(release) }],
        resources: { limits: { memory: '400Mi' } },
      },
      worker: { concurrency: 4 },
      scaling: { minReplicas: 1, maxReplicas: 2, targetWait: '5s', scaleDownAfter: '20s' },
    });
  const pool = await apply();
  await pool.waitForPods(1, { timeoutMs: 180_000 });

  const startAt = Math.ceil(Date.now() / SLOT_MS) * SLOT_MS + 5 * SLOT_MS;
  const schedule = await scenario.namespace.apply({
    kind: 'CelerySchedule',
    metadata: { name: 'tick' },
    spec: {
      every: `${SLOT_MS}ms`,
      startAt: new Date(startAt).toISOString(),
      missed: 'All',
      task: { name: 'echo' },
    },
  });

  const ids: string[] = [];
  /** Tasks that are too big for the memory limit. */
  const hogs: string[] = [];
  /** When the broker was down or starting. */
  const restarts: { from: number; to: number }[] = [];
  /** Between which times each worker that was killed died. */
  const deaths: { host: string; from: number; to: number }[] = [];
  let turn = Promise.resolve();
  let stopped = false;
  context.onTestFinished(() => void (stopped = true));
  const sending = (async () => {
    const from = Date.now();
    for (let second = 1; !stopped; second++) {
      await (turn = turn.then(async () => {
        ids.push(
          ...(await scenario.producer.send('sleep', { count: TASKS_PER_SECOND, args: [0.05] })),
        );
        if (second % 10 === 0) ids.push(...(await scenario.producer.send('sleep', { args: [8] })));
      }));
      await delay(Math.max(from + second * 1000 - Date.now(), 0));
    }
  })();
  const failed = new AbortController();
  sending.catch((error) => failed.abort(error));

  return {
    ...scenario,
    broker,
    pool,
    ids,
    hogs,
    restarts,
    deaths,
    /** Aborts if the traffic stops by itself, after which faults would prove nothing. */
    trafficFailed: failed.signal,
    schedule: { uid: schedule.metadata.uid as string, startAt },
    /** A rollout that also swaps early and late acknowledgement. */
    roll() {
      acksLate = !acksLate;
      return apply();
    },
    /** A rollout, during which tasks are sent that only the new pods have. */
    async releaseNewTask() {
      release++;
      await apply();
      ids.push(...(await scenario.producer.send(`release_${release}`, { count: 20 })));
    },
    sendHog: async () => hogs.push(...(await scenario.producer.send('hog'))),
    /** The producer waits meanwhile, so that every id that it holds is of a task that was sent once. */
    restartBroker: () =>
      (turn = turn.then(async () => {
        // Not in step with the producer, whose batch the workers are taking just now.
        await delay(500);
        const from = Date.now();
        await scenario.brokerServer().stop();
        await scenario.brokerServer().start();
        restarts.push({ from, to: Date.now() });
      })),
    async stopTraffic() {
      stopped = true;
      await sending;
    },
  };
}
