// `npm run bench:metrics`: how long a scrape of the leader takes, on a real API server.
import { rmSync } from 'node:fs';
import { loadavg } from 'node:os';
import { setTimeout as delay } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import type { TestContext } from 'vitest';
import { buildBundle } from '../../../rig/bundle.ts';
import { atEnd, main } from '../../../rig/commands/command.ts';
import { temporaryFolder } from '../../../rig/paths.ts';
import { step } from '../../../rig/progress.ts';
import { waitFor } from '../../../rig/wait.ts';
import { startFakePod } from '../../operator/fake-pod.ts';
import { brokerManifest, poolManifest } from '../../operator/manifests.ts';
import { succeeded } from '../../operator/monitoring/support.ts';
import { startRedis } from '../../support/brokers/index.ts';
import { startControlPlane } from '../../support/kube/control-plane.ts';
import { createNamespace } from '../../support/kube/namespace.ts';
import { startOperator } from '../../support/operator.ts';
import { samplesIn } from '../../support/prometheus.ts';
import { cpuSeconds, mebibytes } from '../fleet/gauges.ts';
import { median, printTable, wholeNumber } from '../report.ts';

const SCRAPES = 20;
const AT_ONCE = 8;

await main(async () => {
  const { values: flags } = parseArgs({
    options: {
      pools: { type: 'string', default: '1000' },
      names: { type: 'string', default: '0,1,4' },
    },
  });
  const pools = wholeNumber('pools', flags.pools);
  const nameCounts = flags.names.split(',').map((count) => wholeNumber('names', count));

  const stack = new AsyncDisposableStack();
  atEnd(() => stack.disposeAsync());
  const bundle = temporaryFolder('bundle');
  stack.defer(() => rmSync(bundle, { recursive: true, force: true }));
  await buildBundle(bundle);
  const kube = stack.use(await step('Starting the API server', () => startControlPlane()));
  const namespace = await createNamespace(kube);
  await namespace.apply(brokerManifest({ url: stack.use(await startRedis()).url }));
  const operator = stack.use(await startOperator({ namespace, bundle }));
  const context = { onTestFinished: (end: () => void) => stack.defer(end) } as TestContext;
  const pods: Awaited<ReturnType<typeof startFakePod>>[] = [];
  const left = Array.from({ length: pools }, (_, i) => `pool-${i}`).values();
  const makePools = async () => {
    for (const pool of left) {
      const manifest = poolManifest({ replicas: 1, queues: [pool] });
      await namespace.apply({ ...manifest, metadata: { name: pool } });
      pods.push(await startFakePod(context, namespace, { pool }));
    }
  };
  await step(`Making ${pools} pools`, () =>
    Promise.all(Array.from({ length: AT_ONCE }, makePools)),
  );

  const rows: string[][] = [];
  for (const names of nameCounts.toSorted((a, b) => a - b)) {
    const tasks = Array.from({ length: names }, (_, i) =>
      succeeded(1000, { name: `shop.tasks.send_receipt_${i}` }),
    );
    for (const pod of pods) pod.report({ tasks });
    const pairs = names * pools;
    const text = await waitFor(
      'the counts',
      async () => {
        const scrape = await operator.metrics();
        const counted = samplesIn(scrape, 'celery_task_succeeded_total');
        return counted.reduce((sum, { value }) => sum + value, 0) >= pairs * 1000 && scrape;
      },
      { timeoutMs: 120_000, intervalMs: 3000 },
    );
    const times: number[] = [];
    let cpu = 0;
    for (let i = 0; i < SCRAPES; i++) {
      await delay(500);
      const [startedAt, cpuBefore] = [performance.now(), cpuSeconds(operator.pid)];
      await (await fetch(`${operator.url}/metrics`)).arrayBuffer();
      times.push(performance.now() - startedAt);
      cpu += cpuSeconds(operator.pid) - cpuBefore;
    }
    rows.push([
      `${pairs}`,
      `${text.match(/^\w/gm)!.length}`,
      ...[median(times), Math.max(...times), (cpu * 1000) / SCRAPES].map(
        (ms) => `${ms.toFixed(0)} ms`,
      ),
      `${mebibytes(operator.pid, 'VmHWM').toFixed(0)} MiB`,
      loadavg()[0]!.toFixed(1),
    ]);
  }
  printTable(['Task rows', 'Series', 'Median', 'Slowest', 'CPU', 'Peak memory', 'Load'], rows);
  console.log(`\n${pools} pools with a queue and a pod each. ${SCRAPES} scrapes a row.`);
});
