// Three nodes that are drained, replaced, cut off and lost. It moves the operator, so this runs
// where a test has the cluster to itself.
import { expect, test, type TestContext } from 'vitest';
import { CHART, RELEASE } from '../../rig/chart.ts';
import type { JoinedNode } from '../../rig/cluster/join.ts';
import { expectToHold, waitFor } from '../../rig/wait.ts';
import { BROKER_KINDS, type BrokerKind } from '../support/brokers/index.ts';
import { addNode, preferring } from '../support/cluster/nodes.ts';
import { startScenario, type Scenario } from '../support/cluster/scenario.ts';
import { helm, operatorNamespace, waitForLeader } from './operator-pods.ts';

const SLOWLY = { timeoutMs: 300_000, intervalMs: 500 };
const API_PORT = 6443;
/** Beyond the 50 s after which Kubernetes gives a node up, and the 30 s that a verdict waits. */
const PAST_THE_VERDICT_MS = 100_000;

async function startOn(
  context: TestContext,
  broker: BrokerKind,
  nodes: JoinedNode[],
  replicas = 2,
) {
  const scenario = await startScenario(context, { broker, pods: 4, ownBroker: true });
  const pool = await scenario.applyPool({
    worker: { concurrency: 4 },
    scaling: { minReplicas: replicas, maxReplicas: replicas },
    appSettings: { result_backend: scenario.ledger.url },
    pod: preferring(...nodes),
  });
  await pool.waitForPods(replicas, SLOWLY);
  return { ...scenario, pool };
}

/** Sends short and long tasks until `during` ends, and then expects each to have succeeded once. */
async function underLoad({ producer, ledger }: Scenario, during: () => Promise<unknown>) {
  const loads = [
    producer.steady('sleep', { perSecond: 10, args: [0.05] }),
    producer.steady('sleep', { perSecond: 0.5, args: [5] }),
  ];
  await during();
  const ids = (await Promise.all(loads.map((load) => load.stop()))).flat();
  await ledger.waitForResults(ids, 'SUCCESS', SLOWLY);
  await ledger.expectRanOnce(ids);
}

test.for(BROKER_KINDS)(
  'every node is drained and replaced under load: %s',
  async (broker, context) => {
    const [old, fresh] = [[await addNode(context), await addNode(context)], [] as JoinedNode[]];
    fresh.push(await addNode(context), await addNode(context));
    const site = await startScenario(context, { broker, pods: 4 });
    const kubectl = site.namespace.kubectl;
    await kubectl(['cordon', ...fresh.map(({ name }) => name)]);
    const pool = await site.applyPool({
      replicas: 3,
      appSettings: { result_backend: site.ledger.url },
      pod: preferring(...old, ...fresh),
    });
    await pool.waitForPods(3, SLOWLY);
    await underLoad(site, async () => {
      for (const [index, node] of old.entries()) {
        await kubectl(['uncordon', fresh[index]!.name]);
        await kubectl(['drain', node.name, '--delete-emptydir-data', '--timeout=4m']);
        await node.remove();
      }
      await pool.waitForPods(3, SLOWLY);
    });
    const used = new Set(pool.pods().map(({ spec }) => spec.nodeName));
    expect(old.filter(({ name }) => used.has(name))).toEqual([]);
    expect(pool.history().length).toBeGreaterThan(3);
  },
);

test.concurrent.for(BROKER_KINDS)(
  'a node that is cut off from the API server alone keeps its tasks: %s',
  async (broker, context) => {
    const node = await addNode(context);
    const site = await startOn(context, broker, [node], 1);
    const held = await site.producer.send('hold');
    await site.ledger.waitForStarts(held);
    await underLoad(site, () =>
      node.cutOffFrom([API_PORT], async () => {
        const isUndecided = async () => (await site.ledger.resultsOf(held))[0] === 'PENDING';
        await expectToHold('its task is left alone', isUndecided, { forMs: PAST_THE_VERDICT_MS });
        expect(site.pool.history()[0]!.pod.status.conditions).toContainEqual(
          expect.objectContaining({ type: 'Ready', status: 'False' }),
        );
      }),
    );
    await site.ledger.release();
    await site.ledger.waitForResults(held, 'SUCCESS', SLOWLY);
    await site.ledger.expectRanOnce(held);
  },
);

test.concurrent.for(BROKER_KINDS)(
  'when a node is cut off from the broker alone, waiting tasks get another worker: %s',
  async (broker, context) => {
    const node = await addNode(context);
    const site = await startOn(context, broker, [node], 1);
    const { ledger, producer, pool, namespace } = site;
    await pool.patch({ scaling: { maxReplicas: 2 } });
    await namespace.kubectl(['cordon', node.name]);
    const held = await producer.send('hold');
    await ledger.waitForStarts(held);
    const ids = [...held];
    await node.cutOffFrom([site.brokerServer().port], async () => {
      ids.push(...(await producer.send('sleep', { count: 20 })));
      await ledger.waitForEnds(ids.slice(1), SLOWLY);
      expect(await ledger.resultsOf(held)).toEqual(['PENDING']);
    });
    await ledger.release();
    await ledger.waitForResults(ids, 'SUCCESS', SLOWLY);
    await ledger.expectRanOnce(ids);
  },
);

test('when the leader loses power, the standby sends each slot once', async (context) => {
  // First, so that it runs once the nodes have gone.
  context.onTestFinished(() => helm('rollback', RELEASE, '--wait').then(() => {}));
  const nodes = [await addNode(context), await addNode(context)];
  const { tolerations, affinity } = preferring(...nodes);
  const podAntiAffinity = {
    requiredDuringSchedulingIgnoredDuringExecution: [
      {
        topologyKey: 'kubernetes.io/hostname',
        labelSelector: { matchLabels: { 'app.kubernetes.io/name': RELEASE } },
        matchLabelKeys: ['pod-template-hash'],
      },
    ],
  };
  const values = JSON.stringify({ tolerations, affinity: { ...affinity, podAntiAffinity } });
  await helm('upgrade', RELEASE, CHART, '--reuse-values', '--wait', `--set-json=${values}`);
  await waitFor(
    'the old pods to go',
    async () => (await operatorNamespace().list('Pod')).length === 2,
    SLOWLY,
  );

  const site = await startOn(context, 'redis', [], 1);
  const startAt = Math.ceil(Date.now() / 1000) * 1000 + 3000;
  await site.namespace.apply({
    kind: 'CelerySchedule',
    metadata: { name: 'tick' },
    spec: {
      every: '1s',
      startAt: new Date(startAt).toISOString(),
      missed: 'All',
      task: { name: 'echo' },
    },
  });
  await site.ledger.waitForStarts(3, SLOWLY);
  await underLoad(site, async () => {
    const { spec } = await waitForLeader();
    await nodes.find(({ name }) => name === spec.nodeName)!.cutPower();
    const slotsSoFar = Math.ceil((Date.now() + 20_000 - startAt) / 1000);
    const runs = async () =>
      (await site.ledger.entries()).filter((e) => e.task === 'echo' && e.event === 'start');
    await waitFor('every slot', async () => (await runs()).length >= slotsSoFar, SLOWLY);
    await site.ledger.expectRanOnce((await runs()).slice(0, -2).map(({ id }) => id));
  });
});
