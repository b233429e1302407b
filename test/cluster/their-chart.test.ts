import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadImage } from '../../rig/cluster/load-image.ts';
import { waitFor } from '../../rig/wait.ts';
import { OPERATOR_NAME, POOL_LABEL } from '../../src/api/names.ts';
import { startScenario } from '../support/cluster/scenario.ts';
import { evict, waitForEvent, waitForPhase } from '../support/cluster/workers.ts';
import { WORKER_IMAGE, workerImage } from '../support/images.ts';

const CHART = join(import.meta.dirname, 'tickets-chart');
const NEXT_IMAGE = 'localhost/ledger-worker:next';
const SLOWLY = { timeoutMs: 180_000 };
const queue = 'tickets';

const setting = (name: string) => ({
  name,
  valueFrom: { configMapKeyRef: { name: 'help-settings', key: name } },
});
const BROKER = {
  url: 'redis://:$(PASSWORD)@$(REDIS_HOST):$(REDIS_PORT)/0',
  env: [
    { name: 'PASSWORD', valueFrom: { secretKeyRef: { name: 'help-redis', key: 'password' } } },
    setting('REDIS_HOST'),
    setting('REDIS_PORT'),
  ],
};

test("two objects adopt the workers of someone else's chart, through an upgrade, and can be taken away", async (context) => {
  await loadImage(await workerImage({ tag: NEXT_IMAGE, config: { Env: ['RELEASE=next'] } }));
  const scenario = await startScenario(context, { broker: 'redis', pods: 3 });
  const { namespace, producer, ledger, applyPool } = scenario;
  const helm = (...args: string[]) => namespace.kube.helm([...args, '-n', namespace.name]);
  const { hostname: host, port, password } = new URL(scenario.brokerUrl);
  const release = (image: string, replicas: number) => {
    const values = {
      image,
      ledgerUrl: ledger.url,
      redis: { host, port, password },
      worker: { replicas },
    };
    return helm('upgrade', '--install', 'help', CHART, `--set-json=${JSON.stringify(values)}`);
  };
  await release(WORKER_IMAGE, 0);
  await namespace.apply({
    kind: 'CeleryBroker',
    metadata: { name: 'default' },
    spec: { ...BROKER, configureWorkers: false },
  });
  const pool = await applyPool({
    template: undefined,
    queues: undefined,
    templateFrom: { kind: 'Deployment', name: 'help-worker' },
    scaling: { maxReplicas: 1, scaleDownAfter: '2s' },
  });
  await pool.waitForCondition({ reason: 'Reconciled' }, SLOWLY);
  await pool.waitForPods(0);
  expect((await pool.get()).status.queues).toEqual([queue]);
  await pool.waitForCondition({ type: 'Warning', status: 'False' });

  const long = await producer.send('hold', { queue });
  const [{ host: first }] = (await ledger.waitForStarts(long, SLOWLY)) as [any];
  const traffic = producer.steady('sleep', { queue, args: [0.5], perSecond: 1 });
  await release(NEXT_IMAGE, 0);
  const { host: second } = await waitFor(
    'a new pod to take tasks',
    async () => (await ledger.entries('start')).find((entry) => entry.host !== first),
    SLOWLY,
  );
  expect((await namespace.get('Pod', second)).spec.containers[0].image).toBe(NEXT_IMAGE);
  await waitForPhase(pool, first, 'Draining');
  const hookHasRun = ['exec', first, '-c', 'tickets', '--', 'sh', '-c', 'test -e /state/stopping'];
  await waitFor("the chart's preStop", () => namespace.kubectl(hookHasRun).then(() => true));
  await ledger.release();
  await pool.waitForPodGone(first);

  // A pod that two budgets cover cannot be evicted.
  const budgets = await namespace.list('PodDisruptionBudget');
  expect(budgets.map(({ metadata }) => metadata.name)).toEqual(['help-worker']);
  const last = await producer.send('hold', { queue, args: ['last'] });
  const [{ host: busy }] = (await ledger.waitForStarts(last, SLOWLY)) as [any];
  await evict(namespace, busy);
  await waitForEvent(pool, 'Draining', busy);
  await ledger.release('last');
  const ids = [...long, ...last, ...(await traffic.stop())];
  await ledger.waitForEnds(ids, SLOWLY);
  await pool.waitForPods(0);
  await ledger.expectRanOnce(ids);

  // kubectl diff fails if anything differs. Only managedFields would show what was added.
  const input = await helm('get', 'manifest', 'help');
  await namespace.kubectl(['diff', '--server-side', '-f', '-'], { input });
  const live = await namespace.kubectl(['get', '--show-managed-fields', '-o', 'json', '-f', '-'], {
    input,
  });
  expect(JSON.parse(live).items).toHaveLength(5);
  expect(live).not.toContain(OPERATOR_NAME);

  await pool.delete();
  await namespace.delete('CeleryBroker', 'default');
  await release(NEXT_IMAGE, 1);
  const after = await producer.send('sleep', { queue });
  await ledger.waitForEnds(after, SLOWLY);
  await ledger.expectRanOnce(after);
  const ours = [
    'get',
    'deployments,replicasets,pods,configmaps,pdb',
    '-l',
    POOL_LABEL,
    '-o',
    'name',
  ];
  await waitFor('all of ours to go', async () => (await namespace.kubectl(ours)).trim() === '');
});
