// It replaces the operator, so this runs where a test has the cluster to itself.
import { join } from 'node:path';
import { expect, test, type TestContext } from 'vitest';
import { CHART, imageValues, RELEASE } from '../../rig/chart.ts';
import { loadImage } from '../../rig/cluster/load-image.ts';
import { operatorImage } from '../../rig/images/catalog.ts';
import type { KubeObject } from '../../rig/kube/client.ts';
import { expectToHold, waitFor } from '../../rig/wait.ts';
import { taskIdOf } from '../../src/api/schedule-requests.ts';
import { formatInstant } from '../../src/calendar/instant.ts';
import { BROKER_KINDS, type BrokerKind } from '../support/brokers/index.ts';
import { startScenario } from '../support/cluster/scenario.ts';
import { waitForEvent } from '../support/cluster/workers.ts';
import { sharedKube } from '../support/operator.ts';
import { releasedImage, releasedTree } from '../support/release.ts';
import {
  helm,
  installNextRelease,
  metricsOf,
  waitForLeader,
  waitForRelease,
} from './operator-pods.ts';

const SLOWLY = { timeoutMs: 180_000 };
const EVERY_MS = 1000;

const sidecarImage = (pod: KubeObject) => pod.spec.initContainers.at(-1).image;

async function applyCrds(chart: string): Promise<void> {
  const kube = sharedKube();
  const input = await kube.helm(['show', 'crds', chart]);
  await kube.kubectl(['apply', '--server-side', '--force-conflicts', '-f', '-'], { input });
}

async function installReleased(): Promise<string> {
  const chart = join(await releasedTree(), 'charts/celery-operator');
  const image = await loadImage(await releasedImage());
  await helm('uninstall', RELEASE, '--wait');
  await applyCrds(chart);
  await helm('install', RELEASE, chart, imageValues(image), '--wait');
  await waitForRelease(image);
  return image;
}

/** By the steps in docs/install.md. */
async function upgrade(): Promise<string> {
  const image = await loadImage(await operatorImage());
  await applyCrds(CHART);
  const values = ['--reset-then-reuse-values', `--set=image.tag=${image.split(':')[1]}`];
  await helm('upgrade', RELEASE, CHART, ...values, '--wait');
  await waitForRelease(image);
  return image;
}

/** A busy pool with a schedule, and one at zero. Only their workers have told of their queues. */
async function startUnderRelease(context: TestContext, broker: BrokerKind) {
  const scenario = await startScenario(context, { broker, pods: 4 });
  const { namespace, producer, ledger } = scenario;
  const applyPool = (name: string) =>
    scenario.applyPool({
      name,
      queues: undefined,
      acksLate: broker === 'rabbitmq',
      appSettings: { task_default_queue: name, worker_concurrency: 3 },
      scaling: { maxReplicas: 1, scaleDownAfter: '3s' },
    });
  const reports = await producer.send('sleep', { queue: 'reports', count: 6, args: [0.5] });
  await namespace.apply({
    kind: 'CeleryQueue',
    metadata: { name: 'orders' },
    spec: { declare: {} },
  });
  await namespace.waitForCondition('CeleryQueue', 'orders');
  const [busy, resting] = await Promise.all([applyPool('orders'), applyPool('reports')]);
  await ledger.waitForEnds(reports, SLOWLY);
  await resting.waitForStatus(({ learned, replicas }) => learned?.queues?.length && replicas === 0);
  await resting.waitForPods(0);
  // Learning of a declared queue replaces a pool's pod, so the long task is sent after that.
  await busy.waitForStatus(({ learned, replicas }) => learned?.workerQueues && replicas === 0);
  await busy.waitForPods(0);
  const held = await producer.send('hold', { queue: 'orders' });
  await ledger.waitForStarts(held, SLOWLY);
  const [pod] = await busy.waitForPods(1);

  const startAt = Math.ceil(Date.now() / EVERY_MS) * EVERY_MS + 3000;
  const schedule = await namespace.apply({
    kind: 'CelerySchedule',
    metadata: { name: 'tick' },
    spec: {
      every: `${EVERY_MS}ms`,
      startAt: formatInstant(startAt),
      missed: 'All',
      task: { name: 'echo', queue: 'orders' },
    },
  });
  await namespace.waitForObject('CelerySchedule', 'tick', ({ status }) => status?.lastSuccessTime);
  const traffic = producer.steady('sleep', { queue: 'orders', perSecond: 2 });
  const idOf = (time: number) => taskIdOf(schedule.metadata.uid, formatInstant(time));
  return {
    ...scenario,
    busy,
    resting,
    pod: pod!,
    ids: [...held, ...reports],
    traffic,
    startAt,
    idOf,
  };
}

type Site = Awaited<ReturnType<typeof startUnderRelease>>;

/** All that an upgrade must leave as it is. */
async function lasting({ namespace, busy, resting }: Site) {
  const { status } = await busy.get();
  const { specHash, workerQueues, slotsPerReplica, taskDigests } = status.learned;
  const { generation } = (await namespace.get('Deployment', busy.name)).metadata;
  return {
    pods: [...busy.history(), ...resting.history()].map((p) => [p.name, p.restarts, p.deletedAt]),
    sizes: [busy.sizes(), resting.sizes()],
    generation,
    learnedByBusy: { specHash, workerQueues, slotsPerReplica, taskDigests },
    learnedByResting: (await resting.get()).status.learned,
  };
}

async function expectOldPodUnderstood({ namespace, producer, ledger, ids }: Site) {
  const since = Date.now();
  const succeeded = ({ status }: KubeObject) => Date.parse(status.lastSuccessTime) > since;
  await namespace.waitForObject('CelerySchedule', 'tick', succeeded);

  const held = await producer.send('hold', { queue: 'orders' });
  ids.push(...held);
  await ledger.waitForStarts(held);
  await namespace.waitForObject('CeleryQueue', 'orders', ({ status }) => status.running === 2);
  const counted = new RegExp(
    `^celery_task_started_total\\{namespace="${namespace.name}",name="hold".* 1$`,
    'm',
  );
  await waitFor('its start to be counted', async () =>
    counted.test(await metricsOf(await waitForLeader())),
  );
}

async function expectOldPodDrains({ namespace, ledger, busy, pod }: Site, oldImage: string) {
  await namespace.delete('Pod', pod);
  await waitForEvent(busy, 'Draining', `${pod} stopped taking tasks`);
  const elsewhere = async () =>
    (await ledger.entries('end')).some((e) => e.queue === 'orders' && e.host !== pod);
  await waitFor('its replacement to work', elsewhere, SLOWLY);
  expect(busy.pods().map(({ metadata }) => metadata.name)).toContain(pod);
  await ledger.release();
  await busy.waitForPodGone(pod);
  expect(busy.pods().map(sidecarImage)).toEqual([oldImage]);
}

async function expectNewPodsNext(
  { namespace, producer, ledger, busy, resting, ids }: Site,
  image: string,
) {
  const waking = await producer.send('sleep', { queue: 'reports' });
  ids.push(...waking);
  await namespace.kubectl(['rollout', 'restart', `deployment/${busy.name}`]);
  await ledger.waitForEnds(waking, SLOWLY);
  expect(sidecarImage(resting.history().at(-1)!.pod)).toBe(image);
  const hasRolled = () => busy.pods().map(sidecarImage).join() === image;
  await waitFor('the rollout', hasRolled, SLOWLY);
  await busy.waitForPods(1);
  for (const pool of [busy, resting])
    await pool.waitForCondition({ type: 'Warning', status: 'False' });
}

async function expectEachRanOnce({ namespace, ledger, ids, traffic, startAt, idOf }: Site) {
  const all = [...ids, ...(await traffic.stop())];
  for (let time = startAt; time < Date.now(); time += EVERY_MS) all.push(idOf(time));
  await ledger.waitForEnds(all, SLOWLY);
  await ledger.expectRanOnce(all);
  expect((await namespace.get('CelerySchedule', 'tick')).status.missedRuns ?? 0).toBe(0);
}

test('an upgrade from the release, with work in flight, disturbs and forgets nothing', async (context) => {
  context.onTestFinished(async () => {
    await applyCrds(CHART);
    await installNextRelease();
  }, 300_000);
  const oldImage = await installReleased();
  const sites = await Promise.all(BROKER_KINDS.map((kind) => startUnderRelease(context, kind)));
  const onEach = <T>(work: (site: Site) => Promise<T>) => Promise.all(sites.map(work));
  const before = await onEach(lasting);
  expect(before).toMatchObject(
    sites.map(() => ({
      learnedByBusy: { workerQueues: ['orders'], slotsPerReplica: 3 },
      learnedByResting: { workerQueues: ['reports'], queues: [{ name: 'reports' }] },
    })),
  );

  const newImage = await upgrade();
  expect(newImage).not.toBe(oldImage);
  await onEach(expectOldPodUnderstood);
  const isAsBefore = async () => expect(await onEach(lasting)).toEqual(before);
  await expectToHold('the pools are as they were', isAsBefore, { forMs: 5000, intervalMs: 1000 });

  await onEach((site) => expectOldPodDrains(site, oldImage));
  await onEach((site) => expectNewPodsNext(site, newImage));
  await onEach(expectEachRanOnce);
});
