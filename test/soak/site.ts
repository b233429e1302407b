import { setTimeout as delay } from 'node:timers/promises';
import type { TestContext } from 'vitest';
import { NODE_ADDRESS } from '../../rig/cluster/layout.ts';
import { waitFor } from '../../rig/wait.ts';
import { startProxy } from '../integration/brokers/proxy.ts';
import type { BrokerKind } from '../support/brokers/index.ts';
import { startScenario } from '../support/cluster/scenario.ts';
import { startWorker } from '../support/worker.ts';
import { startTroubledBroker } from './brokers.ts';

const TASKS_PER_SECOND = 15;
export const SLOT_MS = 2000;

export interface Span {
  from: number;
  to: number;
}

export type Site = Awaited<ReturnType<typeof startSite>>;

/** One broker with a pool, a schedule and steady traffic: short tasks, and a long one now and then. */
export async function startSite(context: TestContext, broker: BrokerKind) {
  const troubled = await startTroubledBroker(broker);
  context.onTestFinished(() => troubled.server.dispose());
  const scenario = await startScenario(context, { broker, pods: 4, server: troubled.server });
  const backend = await startProxy(scenario.ledger.url, undefined, NODE_ADDRESS);
  context.onTestFinished(() => backend.stop());
  const appSettings = {
    ...troubled.settings,
    result_backend: backend.url,
    task_reject_on_worker_lost: true,
  };
  let acksLate = broker === 'rabbitmq';
  let release = 0;
  const apply = () =>
    scenario.applyPool({
      acksLate,
      appSettings,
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
  /** When the broker dropped its connections, as it does to restart. */
  const restarts: Span[] = [];
  /** Between which times each worker that was killed died. */
  const deaths: (Span & { host: string; hasVanished?: boolean })[] = [];
  /** The writes that Redis lost, and the messages that it brought back. */
  const rollbacks: (Span & { messages: string })[] = [];
  const backendOutages: Span[] = [];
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

  /** The producer waits meanwhile, so that every id that it holds is of a task that was sent once. */
  const whileNotSending = (trouble: () => Promise<unknown>, spans: Span[] = []) =>
    (turn = turn.then(async () => {
      // Not in step with the producer, whose batch the workers are taking just now.
      await delay(500);
      const from = Date.now();
      await trouble();
      spans.push({ from, to: Date.now() });
    }));

  return {
    ...scenario,
    broker,
    pool,
    ids,
    hogs,
    restarts,
    deaths,
    rollbacks,
    backendOutages,
    brokerPorts: troubled.ports,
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
    restartBroker: () => whileNotSending(troubled.restart, restarts),
    dropConnections: () => whileNotSending(troubled.dropConnections, restarts),
    refuseWrites: () => whileNotSending(troubled.refuseWrites, restarts),
    rollBack: () =>
      whileNotSending(async () => {
        const from = Date.now();
        const messages = await troubled.rollBack!();
        rollbacks.push({ from, to: Date.now(), messages });
      }, restarts),
    async withoutBackend(meanwhile: () => Promise<unknown>) {
      const from = Date.now();
      backend.stop();
      await meanwhile().finally(backend.start);
      backendOutages.push({ from, to: Date.now() });
    },
    async withPlainWorker(meanwhile: () => Promise<unknown>) {
      // It has no memory limit, under which a hog would die.
      const haveHogsEnded = async () =>
        hogs.length === 0 || !(await scenario.ledger.resultsOf(hogs)).includes('PENDING');
      await waitFor('the hogs to end', haveHogsEnded, { timeoutMs: 400_000, intervalMs: 1000 });
      const env = { LEDGER_RELEASE: String(release) };
      await using worker = await startWorker({ ...scenario, acksLate, settings: appSettings, env });
      await meanwhile();
      worker.signal('SIGTERM');
      await worker.exited;
    },
    async stopTraffic() {
      stopped = true;
      await sending;
    },
  };
}
