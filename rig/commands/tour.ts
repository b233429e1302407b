// The part of the demo that runs in the cluster's network: `tour.ts NAMESPACE`.
import { join } from 'node:path';
import { API_VERSION } from '../../src/api/names.ts';
import { KUBECONFIG } from '../cluster/layout.ts';
import { connect, type KubeObject } from '../kube/client.ts';
import { ROOT } from '../paths.ts';
import { run } from '../processes.ts';
import { waitFor } from '../wait.ts';

const [namespace = 'default'] = process.argv.slice(2);
const kube = connect(KUBECONFIG);
const patiently = { timeoutMs: 300_000, intervalMs: 1000 };
const COLUMNS = ['SECONDS', 'WAITING', 'RUNNING', 'WANTED', 'READY', 'DRAINING'];

function get(plural: string, name: string): Promise<KubeObject> {
  return kube.request('GET', `/apis/${API_VERSION}/namespaces/${namespace}/${plural}/${name}`);
}

function waitUntilReady(plural: string, name: string): Promise<unknown> {
  const isReady = async (): Promise<boolean> =>
    (await get(plural, name)).status.conditions.some(
      ({ type, status }: KubeObject) => type === 'Ready' && status === 'True',
    );
  return waitFor(`${name} to be ready`, isReady, patiently);
}

async function kubectl(...args: string[]): Promise<void> {
  console.log(`\n$ kubectl ${args.join(' ')}`);
  console.log((await kube.kubectl([`--namespace=${namespace}`, ...args], { cwd: ROOT })).trimEnd());
}

function printRow(cells: (string | number)[], reason: string): void {
  const padded = cells.map((cell, index) => String(cell).padStart(COLUMNS[index]?.length ?? 0));
  console.log([...padded, reason].join('  '));
}

/** Prints a row at each change, until the pool has grown and is back at zero. */
async function followPool(): Promise<void> {
  const start = performance.now();
  let shown = '';
  let grew = false;
  console.log('\nTasks in the queue, and the pods of the pool:\n');
  printRow(COLUMNS, 'REASON');
  await waitFor(
    'the pool to grow and return to zero',
    async () => {
      const { status: queue } = await get('celeryqueues', 'orders');
      const { status: pool } = await get('celeryworkerpools', 'shop');
      const waiting = (queue.ready ?? 0) + (queue.reserved ?? 0);
      const cells = [
        waiting,
        queue.running ?? 0,
        pool.desiredReplicas,
        pool.readyReplicas,
        pool.drainingReplicas,
      ];
      if (cells.join() !== shown) {
        printRow([Math.round((performance.now() - start) / 1000), ...cells], pool.reason);
      }
      shown = cells.join();
      grew ||= pool.desiredReplicas > 0;
      return grew && pool.replicas === 0 && cells.every((count) => count === 0);
    },
    patiently,
  );
}

await kubectl('apply', '-f', 'examples/shop');
await waitUntilReady('celeryworkerpools', 'shop');
await waitUntilReady('celeryqueues', 'orders');
await kubectl('get', 'celery');
await kubectl('create', '-f', 'examples/send-orders.yaml');
await followPool();
console.log('\nThe queue is empty, and the pool is back at zero.');

console.log('\n$ kubectl celery status');
const status = ['status', `--kubeconfig=${KUBECONFIG}`, `--namespace=${namespace}`];
console.log((await run([process.execPath, join(ROOT, 'src/cli/main.ts'), ...status])).trimEnd());
