// `npm run bench:fleet`: what many pools cost the operator, on a real API server with no kubelet.
import { rmSync } from 'node:fs';
import { loadavg } from 'node:os';
import { setTimeout as delay } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { buildBundle } from '../../../rig/bundle.ts';
import { atEnd, main } from '../../../rig/commands/command.ts';
import { temporaryFolder } from '../../../rig/paths.ts';
import { step } from '../../../rig/progress.ts';
import { waitFor } from '../../../rig/wait.ts';
import { BROKER_KINDS } from '../../support/brokers/index.ts';
import { startControlPlane } from '../../support/kube/control-plane.ts';
import { createNamespace, type Namespace } from '../../support/kube/namespace.ts';
import { startOperator } from '../../support/operator.ts';
import { chooseFrom, median, printTable, quantile, wholeNumber } from '../report.ts';
import { type BenchBroker, benchRabbitmq, benchRedis } from './brokers.ts';
import { Fleet, PATIENTLY } from './fleet.ts';
import { apiWrites, connectionsTo, cpuSeconds, mebibytes } from './gauges.ts';

const HEADER = [
  'Pools',
  'Broker',
  'Memory',
  'Peak',
  'CPU',
  'API writes',
  'Connections',
  'Wake, median',
  'Wake, p95',
  'Longest command',
  'Load',
];
const WAKES = 40;
const QUIET_MS = 4000;

interface Bench {
  namespace: Namespace;
  fleet: Fleet;
  pid: number;
  idleMs: number;
}

await main(async () => {
  const { values: flags } = parseArgs({
    options: {
      pools: { type: 'string', default: '100,1000' },
      brokers: { type: 'string' },
      'idle-seconds': { type: 'string', default: '30' },
    },
  });
  const sizes = flags.pools.split(',').map((size) => wholeNumber('pools', size));
  const kinds = chooseFrom('brokers', flags.brokers, BROKER_KINDS);
  const idleMs = 1000 * wholeNumber('idle-seconds', flags['idle-seconds']);

  const bundle = temporaryFolder('bundle');
  atEnd(() => rmSync(bundle, { recursive: true, force: true }));
  await buildBundle(bundle);
  const kube = disposedAtEnd(await step('Starting the API server', () => startControlPlane()));
  const redis = disposedAtEnd(await benchRedis());
  const rabbitmq = kinds.includes('rabbitmq')
    ? disposedAtEnd(await step('Starting RabbitMQ', benchRabbitmq))
    : undefined;
  const namespace = await createNamespace(kube);
  const fleet = disposedAtEnd(new Fleet(namespace));
  await fleet.watch();
  // One process throughout, so that its memory includes all that the set-up left behind.
  const { pid } = disposedAtEnd(await startOperator({ namespace, bundle }));
  const bench = { namespace, fleet, pid, idleMs };
  await switchTo(redis, bench);

  const rows: string[][] = [];
  const record = async (name: string, broker: BenchBroker) => {
    const title = `Measuring ${fleet.names.length} pools on ${name}`;
    await switchTo(broker, bench);
    const longestCommand = broker === redis ? await redis.timeCommands() : undefined;
    const figures = await step(title, () => measure(broker, bench));
    const longest = longestCommand ? `${(await longestCommand()).toFixed(1)} ms` : '';
    rows.push([String(fleet.names.length), name, ...figures, longest, loadavg()[0]!.toFixed(1)]);
    console.error(rows.at(-1)!.join(' | '));
  };
  for (const size of sizes.toSorted((a, b) => a - b)) {
    await step(`Making ${size} pools`, () => fleet.growTo(size));
    if (rabbitmq) await step('Declaring their queues', () => rabbitmq.declare(fleet.names));
    for (const kind of kinds) {
      await (kind === 'redis' ? record('Redis', redis) : record('RabbitMQ', rabbitmq!));
    }
    // The operator takes up to half a minute to notice a change of broker.
    kinds.reverse();
  }
  if (kinds.includes('redis')) {
    await step('Filling a queue', () => redis.fill(fleet.names[0]!, 1_000_000, 100_000));
    await record('Redis, 1,000,000 waiting and 100,000 unacked', redis);
  }

  printTable(HEADER, rows);
  console.log(`
Memory (resident), CPU (of one core) and API writes (but for Leases) are over ${idleMs / 1000} idle seconds.
Wake is from a publish until the Deployment is seen above zero, for up to ${WAKES} pools in turn.`);
});

function disposedAtEnd<T extends { dispose(): unknown }>(resource: T): T {
  atEnd(() => resource.dispose());
  return resource;
}

// Through a Secret, which leaves the pods' template as it is.
async function switchTo({ url, port }: BenchBroker, { namespace, pid }: Bench): Promise<void> {
  await namespace.apply({ kind: 'Secret', metadata: { name: 'broker' }, stringData: { url } });
  await namespace.apply({
    kind: 'CeleryBroker',
    metadata: { name: 'default' },
    spec: { urlFrom: { secretKeyRef: { name: 'broker', key: 'url' } } },
  });
  await waitFor('the operator to connect', () => connectionsTo(pid, port) > 0, PATIENTLY);
}

async function measure(
  broker: BenchBroker,
  { namespace, fleet, pid, idleMs }: Bench,
): Promise<string[]> {
  const writesDuring = async (ms: number) => {
    const before = await apiWrites(namespace.kube);
    await delay(ms);
    return (await apiWrites(namespace.kube)) - before;
  };
  await waitFor(
    'the operator to settle',
    async () => (await writesDuring(QUIET_MS)) === 0,
    PATIENTLY,
  );
  const [startedAt, cpuBefore] = [performance.now(), cpuSeconds(pid)];
  const writes = await writesDuring(idleMs);
  const cores = (1000 * (cpuSeconds(pid) - cpuBefore)) / (performance.now() - startedAt);
  const memory = [mebibytes(pid, 'VmRSS'), mebibytes(pid, 'VmHWM')];

  const wakes: number[] = [];
  const { cold } = fleet;
  const stride = Math.max(Math.floor(cold.length / WAKES), 1);
  for (const name of cold.filter((_, i) => i % stride === 0).slice(0, WAKES)) {
    // Out of step with the poll.
    await delay(Math.random() * 200);
    const sentAt = performance.now();
    await broker.publish(name);
    wakes.push(((await fleet.waitForWake(name)) - sentAt) / 1000);
    await broker.purge(name);
  }
  await fleet.waitForRest();
  return [
    ...memory.map((size) => `${size.toFixed(0)} MiB`),
    `${(100 * cores).toFixed(1)}%`,
    String(writes),
    String(connectionsTo(pid, broker.port)),
    ...[median(wakes), quantile(wakes, 0.95)].map((wake) => `${wake.toFixed(2)} s`),
  ];
}
