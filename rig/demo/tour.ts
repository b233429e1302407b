// What the demo shows, on any cluster where an operator serves the namespace.
import { join } from 'node:path';
import { ROOT } from '../paths.ts';
import type { Images } from './images.ts';
import { readExample } from './manifests.ts';
import { asList, hasCondition, type Site } from './site.ts';

const COLUMNS = ['SECONDS', 'WAITING', 'RUNNING', 'WANTED', 'READY', 'DRAINING'];
const QUEUE_AND_POOL = ['celeryqueues/orders', 'celeryworkerpools/shop'];

export async function tour(site: Site, images: Images): Promise<void> {
  const send = (verb: string, path: string) =>
    show(`${verb} -f ${path}`, site.kubectl([verb, '-f', '-'], asList(readExample(path, images))));

  await send('apply', 'examples/shop');
  await site.waitFor('the queue and the pool to be ready', async () => {
    const both = await site.get(...QUEUE_AND_POOL);
    return both.length === 2 && both.every((object) => hasCondition(object, 'Ready'));
  });
  await show('get celery', site.kubectl(['get', 'celery']));
  await send('create', 'examples/send-orders.yaml');
  await followPool(site);
  console.log('\nThe queue is empty, and the pool is back at zero.');

  const plugin = [process.execPath, join(ROOT, 'src/cli/main.ts')];
  await show('celery status', site.run([...plugin, 'status', ...site.flags]));
}

async function show(command: string, output: Promise<string>): Promise<void> {
  console.log(`\n$ kubectl ${command}`);
  console.log((await output).trimEnd());
}

function printRow(cells: (string | number)[], reason: string): void {
  const padded = cells.map((cell, index) => String(cell).padStart(COLUMNS[index]?.length ?? 0));
  console.log([...padded, reason].join('  '));
}

/** Prints a row at each change, until the pool has grown and is back at zero. */
async function followPool(site: Site): Promise<void> {
  const start = performance.now();
  let shown = '';
  let grew = false;
  console.log('\nTasks in the queue, and the pods of the pool:\n');
  printRow(COLUMNS, 'REASON');
  await site.waitFor(
    'the pool to grow and return to zero',
    async () => {
      const [{ status: queue }, { status: pool }] = await site.get(...QUEUE_AND_POOL);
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
    { intervalMs: 1000 },
  );
}
