// It replaces the operator, so this runs where a test has the cluster to itself.
import { appendFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, type TestContext } from 'vitest';
import { buildBundle } from '../../rig/bundle.ts';
import { CHART, imageValues, RELEASE } from '../../rig/chart.ts';
import { loadImage } from '../../rig/cluster/load-image.ts';
import { operatorImage } from '../../rig/images/catalog.ts';
import type { KubeObject } from '../../rig/kube/client.ts';
import { temporaryFolder } from '../../rig/paths.ts';
import { expectToHold, waitFor } from '../../rig/wait.ts';
import { taskIdOf } from '../../src/api/schedule-requests.ts';
import { formatInstant } from '../../src/calendar/instant.ts';
import { PROBE_VOLUME } from '../../src/manifests/volumes.ts';
import { BROKER_KINDS, type BrokerKind } from '../support/brokers/index.ts';
import type { Pool } from '../support/cluster/pool.ts';
import { startScenario } from '../support/cluster/scenario.ts';
import { sidecarState, waitForEvent } from '../support/cluster/workers.ts';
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
/** Longer than an upgrade takes to reach a pool. */
const COUNTDOWN_MS = 150_000;

const sidecarImage = (pod: KubeObject) => pod.spec.initContainers.at(-1).image;
const probeOf = (pod: KubeObject) =>
  pod.spec.volumes.find(({ name }: KubeObject) => name === PROBE_VOLUME).configMap.name;

async function applyCrds(chart: string): Promise<void> {
  const kube = sharedKube();
  const input = await kube.helm(['show', 'crds', chart]);
  await kube.kubectl(['apply', '--server-side', '--force-conflicts', '-f', '-'], { input });
}

async function installReleased(): Promise<void> {
  const chart = join(await releasedTree(), 'charts/celery-operator');
  const image = await loadImage(await releasedImage());
  await helm('uninstall', RELEASE, '--wait');
  await applyCrds(chart);
  await helm('install', RELEASE, chart, imageValues(image), '--wait');
  await waitForRelease(image);
}

/** The present code with another probe, as a release that leaves POD_LAYOUT alone. */
async function loadLaterRelease(): Promise<string> {
  const bundle = temporaryFolder('later-release');
  try {
    await buildBundle(bundle);
    appendFileSync(join(bundle, 'probe/celery_operator_probe/__init__.py'), '# Later.\n');
    return await loadImage(await operatorImage(bundle));
  } finally {
    rmSync(bundle, { recursive: true });
  }
}

/** By the steps in docs/install.md. */
async function upgradeTo(image: string): Promise<void> {
  await applyCrds(CHART);
  const values = ['--reset-then-reuse-values', `--set=image.tag=${image.split(':')[1]}`];
  await helm('upgrade', RELEASE, CHART, ...values, '--wait');
  await waitForRelease(image);
}

/**
 * A busy pool with a schedule and one at zero, of whose queues only their workers have told, and
 * one that prefetches.
 */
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
  await busy.waitForPods(1);
  const eager = await scenario.applyPool({
    name: 'eager',
    queues: ['eager'],
    replicas: 1,
    acksLate: broker === 'redis',
    worker: { concurrency: 2, prefetch: 'App' },
  });
  await eager.waitForPods(1);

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
    eager,
    ids: [...held, ...reports],
    traffic,
    startAt,
    idOf,
  };
}

type Site = Awaited<ReturnType<typeof startUnderRelease>>;

/** Gives the pod that prefetches two running tasks, four that wait for a slot and two for their time. */
async function fillPod({ producer, eager, ids }: Site) {
  const dueAt = Date.now() + COUNTDOWN_MS;
  const later = { queue: 'eager', count: 2, countdown: COUNTDOWN_MS / 1000 };
  const waiting = await producer.send('sleep', later);
  const running = await producer.send('hold', { queue: 'eager', count: 2 });
  const prefetched = await producer.send('sleep', { queue: 'eager', count: 4 });
  ids.push(...waiting, ...running, ...prefetched);
  const [pod] = await eager.waitForPods(1);
  await waitFor('it to hold them all', async () => {
    const [queue] = (await sidecarState(eager, pod!)).queues;
    const due = queue?.due.reduce((sum, { count }) => sum + count, 0);
    return queue?.running === 2 && queue.reserved === 4 && due === 2;
  });
  return { pod: pod!, dueAt, prefetched };
}

async function expectToRoll(site: Site, held: Awaited<ReturnType<typeof fillPod>>, image: string) {
  const { ledger, busy, eager } = site;
  const draining = (pool: Pool) => pool.pods().filter((pod) => sidecarImage(pod) !== image);
  for (const pool of [busy, eager]) {
    await waitForEvent(pool, 'Upgraded', 'older probe');
    expect(draining(pool).map(({ metadata }) => 'deletionTimestamp' in metadata)).toEqual([true]);
  }
  // These run in the new pod, while the old one still has its own.
  const ends = await ledger.waitForEnds(held.prefetched, SLOWLY);
  expect(ends.map(({ host }) => host)).not.toContain(held.pod);
  // They can end before the old pod's next report.
  const drain = await waitFor('the hand-back to be reported', async () => {
    const { drain } = await sidecarState(eager, held.pod);
    expect(drain).toMatchObject({ running: 2, handedBack: 6 });
    return drain;
  });
  expect(drain.startedAt).toBeLessThan(held.dueAt);

  await ledger.release();
  for (const pool of [busy, eager]) {
    const old = probeOf(pool.history()[0]!.pod);
    await pool.waitForPods(1);
    expect(pool.pods().map(sidecarImage)).toEqual([image]);
    expect(pool.pods().map(probeOf)).not.toContain(old);
  }
}

/** What no upgrade may forget. */
async function learned({ busy, resting }: Site) {
  const { status } = await busy.get();
  const { specHash, workerQueues, slotsPerReplica, taskDigests } = status.learned;
  return {
    sizes: [busy.sizes(), resting.sizes()],
    byBusy: { specHash, workerQueues, slotsPerReplica, taskDigests },
    byResting: (await resting.get()).status.learned,
  };
}

/** All that an upgrade must leave as it is, unless it raises POD_LAYOUT. */
async function lasting(site: Site) {
  const { namespace, busy, resting, eager } = site;
  const { generation } = (await namespace.get('Deployment', busy.name)).metadata;
  return {
    pods: [busy, resting, eager]
      .flatMap((pool) => pool.history())
      .map(({ name, restarts, deletedAt }) => [name, restarts, deletedAt]),
    generation,
    learned: await learned(site),
  };
}

async function holdOne({ producer, ledger, ids }: Site): Promise<void> {
  const held = await producer.send('hold', { queue: 'orders', args: ['later'] });
  ids.push(...held);
  await ledger.waitForStarts(held);
}

async function expectOldPodUnderstood(site: Site) {
  const { namespace } = site;
  const since = Date.now();
  const succeeded = ({ status }: KubeObject) => Date.parse(status.lastSuccessTime) > since;
  await namespace.waitForObject('CelerySchedule', 'tick', succeeded);

  await holdOne(site);
  await namespace.waitForObject('CeleryQueue', 'orders', ({ status }) => status.running === 2);
  const counted = new RegExp(
    `^celery_task_started_total\\{namespace="${namespace.name}",name="hold".* 1$`,
    'm',
  );
  await waitFor('its start to be counted', async () =>
    counted.test(await metricsOf(await waitForLeader())),
  );
}

async function expectOldPodDrains({ namespace, ledger, busy }: Site, oldImage: string) {
  const [pod = ''] = await busy.waitForPods(1);
  const since = Date.now();
  await namespace.delete('Pod', pod);
  await waitForEvent(busy, 'Draining', `${pod} stopped taking tasks`);
  const elsewhere = async () =>
    (await ledger.entries('end')).some(
      (e) => e.queue === 'orders' && e.host !== pod && e.time > since,
    );
  await waitFor('its replacement to work', elsewhere, SLOWLY);
  expect(busy.pods().map(({ metadata }) => metadata.name)).toContain(pod);
  await ledger.release('later');
  await busy.waitForPodGone(pod);
  expect(busy.pods().map(sidecarImage)).toEqual([oldImage]);
}

async function expectNewPodsNext(
  { namespace, producer, ledger, busy, resting, ids }: Site,
  image: string,
) {
  const old = probeOf(busy.pods()[0]);
  const waking = await producer.send('sleep', { queue: 'reports' });
  ids.push(...waking);
  await namespace.kubectl(['rollout', 'restart', `deployment/${busy.name}`]);
  await ledger.waitForEnds(waking, SLOWLY);
  expect(sidecarImage(resting.history().at(-1)!.pod)).toBe(image);
  const hasRolled = () => busy.pods().map(sidecarImage).join() === image;
  await waitFor('the rollout', hasRolled, SLOWLY);
  await busy.waitForPods(1);
  expect(probeOf(busy.pods()[0])).not.toBe(old);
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

test('with work in flight, an upgrade from the release rolls the pools, a later one restarts nobody, and each task runs once', async (context) => {
  context.onTestFinished(async () => {
    await applyCrds(CHART);
    await installNextRelease();
  }, 300_000);
  const [image, laterImage] = [await loadImage(await operatorImage()), await loadLaterRelease()];
  await installReleased();
  const sites = await Promise.all(BROKER_KINDS.map((kind) => startUnderRelease(context, kind)));
  const onEach = <T>(work: (site: Site) => Promise<T>) => Promise.all(sites.map(work));
  const known = await onEach(learned);
  expect(known).toMatchObject(
    sites.map(() => ({
      byBusy: { workerQueues: ['orders'], slotsPerReplica: 3 },
      byResting: { workerQueues: ['reports'], queues: [{ name: 'reports' }] },
    })),
  );

  const held = await onEach(fillPod);
  await upgradeTo(image);
  await Promise.all(sites.map((site, index) => expectToRoll(site, held[index]!, image)));
  expect(await onEach(learned)).toEqual(known);

  await onEach(holdOne);
  const before = await onEach(lasting);
  await upgradeTo(laterImage);
  await onEach(expectOldPodUnderstood);
  const isAsBefore = async () => expect(await onEach(lasting)).toEqual(before);
  await expectToHold('the pools are as they were', isAsBefore, { forMs: 5000, intervalMs: 1000 });

  await onEach((site) => expectOldPodDrains(site, image));
  await onEach((site) => expectNewPodsNext(site, laterImage));
  await onEach(expectEachRanOnce);
});
