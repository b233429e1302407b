import { loadavg } from 'node:os';
import { setTimeout as delay } from 'node:timers/promises';
import { NODE_ADDRESS } from '../../../rig/cluster/layout.ts';
import type { Kube } from '../../../rig/kube/client.ts';
import { waitFor } from '../../../rig/wait.ts';
import { type BrokerKind, type RabbitmqServer, startRedis } from '../../support/brokers/index.ts';
import { clearAway } from '../../support/cluster/scenario.ts';
import { createNamespace, type Namespace } from '../../support/kube/namespace.ts';
import { type Ledger, type LedgerEntry, startLedger } from '../../support/ledger.ts';
import { startProducer } from '../../support/producer.ts';
import { startApp } from '../../support/worker.ts';
import { type Contender, type ContenderName, CONTENDERS } from './contenders.ts';
import { startCpuProfile } from './cpu.ts';
import { countTasks, rightSize, type ScenarioName, SCENARIOS, SLOTS_PER_POD } from './scenarios.ts';

export interface Entry {
  scenario: ScenarioName;
  broker: BrokerKind;
  contender: ContenderName;
}

/** Times are seconds from when the sender began. */
export interface Result extends Entry {
  lastSent: number;
  sizes: { at: number; replicas: number }[];
  /** Each task's first start, in order. */
  starts: number[];
  finish: number;
  /** Until the last task ended. */
  podSeconds: number;
  /** CPU-seconds by program, until each slot of the right size could have begun a task. */
  startCpu: Record<string, number>;
  lost: number;
  repeated: number;
  /** The machine's load average before it began. */
  load: number;
}

const GIVE_UP_MS = 240_000;
/** Longer than any task. */
const SILENCE_MS = 40_000;

/** One contender on one scenario, with a namespace, a broker and a ledger of its own. */
export async function race(kube: Kube, entry: Entry, rabbitmq?: RabbitmqServer): Promise<Result> {
  const contender: Contender = CONTENDERS[entry.contender];
  const scenario = SCENARIOS[entry.scenario];
  const tasks = countTasks(scenario);
  await using resources = new AsyncDisposableStack();
  const broker = await emptyBroker(resources, entry.broker === 'rabbitmq' ? rabbitmq : undefined);
  const ledger = resources.use(await startLedger({ host: NODE_ADDRESS }));
  const producer = resources.use(await startProducer({ brokerUrl: broker.brokerUrl }));
  const namespace = resources.adopt(await createNamespace(kube), clearAway);
  const seen = await watch(namespace, resources);
  const stage = { ...broker, namespace, ledgerUrl: ledger.url, scenario };
  await contender.install(stage);
  if (scenario.warmPods > 0) await waitForWorker(broker.brokerUrl);
  await producer.send('noop', { queue: 'warm-up' });
  // So that no poll is favoured by being in step with the set-up.
  await delay(1000 + Math.random() * 1000);

  const load = loadavg()[0]!;
  const cpuSoFar = startCpuProfile();
  const sentAt = Date.now();
  const since = (time: number) => (time - sentAt) / 1000;
  const scaled = contender.onSend?.(stage, rightSize(scenario));
  for (const { task, ...batch } of scenario.batches) await producer.send(task, batch);
  const lastSent = since(Date.now());
  await scaled;
  const firstWave = Math.min(rightSize(scenario) * SLOTS_PER_POD, tasks);
  await waitFor('the first wave', async () => (await ledger.entries('start')).length >= firstWave, {
    timeoutMs: GIVE_UP_MS,
    intervalMs: 250,
  });
  const startCpu = cpuSoFar();
  const finishedAt = await lastEnd(ledger, tasks);
  const starts = await ledger.entries('start');
  const lives = [...seen.pods.values()].map(
    ({ from, to = Infinity }) => Math.min(to, finishedAt) - Math.max(from, sentAt),
  );
  return {
    ...entry,
    lastSent,
    sizes: seen.sizes.map(({ at, replicas }) => ({ at: since(at), replicas })),
    starts: firstTimes(starts).map(since),
    finish: since(finishedAt),
    podSeconds: lives.reduce((sum, life) => sum + Math.max(life, 0), 0) / 1000,
    startCpu,
    lost: tasks - firstTimes(await ledger.entries('end')).length,
    repeated: starts.length - firstTimes(starts).length,
    load,
  };
}

/** By remote control, since a task would teach the pool a runtime. */
async function waitForWorker(brokerUrl: string): Promise<void> {
  const ping = async () => {
    const command = await startApp('-m celery -A ledger_app inspect ping'.split(' '), {
      brokerUrl,
    });
    return (await command.exited).code === 0;
  };
  await waitFor('the warm pod', ping, { timeoutMs: GIVE_UP_MS, intervalMs: 1000 });
}

/** Or, where tasks were lost, the last sign of life. */
async function lastEnd(ledger: Ledger, tasks: number): Promise<number> {
  const giveUpAt = Date.now() + GIVE_UP_MS;
  for (; ; await delay(500)) {
    const ends = firstTimes(await ledger.entries('end'));
    if (ends.length === tasks) return ends.at(-1)!;
    const latest = (await ledger.entries()).at(-1)!.time;
    if (Date.now() > Math.min(latest + SILENCE_MS, giveUpAt)) return latest;
  }
}

async function emptyBroker(resources: AsyncDisposableStack, rabbitmq?: RabbitmqServer) {
  if (!rabbitmq) return { brokerUrl: resources.use(await startRedis({ host: NODE_ADDRESS })).url };
  const { name, url } = resources.use(await rabbitmq.createVhost());
  // KEDA takes a missing queue for an error.
  await rabbitmq.api('PUT', `/queues/${name}/celery`, { durable: true });
  const { username, password, host, managementPort } = rabbitmq;
  return {
    brokerUrl: url,
    managementUrl: `http://${username}:${password}@${host}:${managementPort}/${name}`,
  };
}

function firstTimes(entries: LedgerEntry[]): number[] {
  const byTask = Map.groupBy(entries, ({ id }) => id);
  return [...byTask.values()].map(([first]) => first!.time).sort((a, b) => a - b);
}

// Lighter than the tests' recorder, which follows every container's log.
async function watch(namespace: Namespace, resources: AsyncDisposableStack) {
  const { signal } = resources.adopt(new AbortController(), (stop) => stop.abort());
  const sizes: Result['sizes'] = [];
  const pods = new Map<string, { from: number; to?: number }>();
  await namespace.kube.watch(namespace.path('Deployment'), signal, ({ spec: { replicas } }) => {
    if (replicas !== (sizes.at(-1)?.replicas ?? 0)) sizes.push({ at: Date.now(), replicas });
  });
  await namespace.kube.watch(namespace.path('Pod'), signal, ({ metadata: { uid } }, type) => {
    const from = pods.get(uid)?.from ?? Date.now();
    pods.set(uid, { from, to: type === 'DELETED' ? Date.now() : undefined });
  });
  return { sizes, pods };
}
