// Pods that do not start, cannot be reached or lose their node, under Kubernetes' own controllers.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import type { KubeObject } from '../../../rig/kube/client.ts';
import { expectToHold, waitFor } from '../../../rig/wait.ts';
import { POOL_LABEL } from '../../../src/api/names.ts';
import { startControlPlane, type ControlPlane } from '../../support/kube/control-plane.ts';
import { startOperator } from '../../support/operator.ts';
import { IN_FULL } from '../../support/tiers.ts';
import { expectNoSilence } from './chaos.ts';
import type { Fate } from './pod-status.ts';
import { conditionOf, KIND, startSite, type Site } from './site.ts';

const TWO_MINUTES_MS = 120_000;

let kube: ControlPlane;
beforeAll(async () => {
  kube = await startControlPlane({ controllers: true });
});
afterAll(() => kube.dispose());

/** An image's tag says what becomes of its pods. */
const byImage = ({ spec }: KubeObject): Fate => {
  const tag = spec.containers[0].image.split(':')[1];
  return /^\d/.test(tag) ? 'healthy' : tag;
};

const podsOf = ({ namespace }: Site, pool: string) =>
  namespace.list('Pod', `${POOL_LABEL}=${pool}`);
const statusOf = async ({ namespace }: Site, pool: string) =>
  (await namespace.get(KIND, pool)).status;
const hasWorked = ({ client }: Site, queue: string) =>
  waitFor(`${queue} to be empty`, async () => (await client.llen(queue)) === 0, {
    timeoutMs: 60_000,
  });

describe.concurrent('a pool', () => {
  test.runIf(IN_FULL)(
    'is never silent while work waits, under seeded faults',
    { timeout: 480_000 },
    (context) => expectNoSilence(context, kube, Number(process.env.CHAOS_SEED ?? 1)),
  );

  test('says within two minutes why its pods do not start, or its tasks wait', async (context) => {
    const site = await startSite(context, kube, { fateOf: byImage });
    const expected = {
      unscheduled: ['Ready', 'PodsNotStarting', 'no scheduler has given it a node'],
      noAddress: [
        'Ready',
        'PodsNotStarting',
        'FailedCreatePodSandBox: sandbox: no IP addresses available',
      ],
      noBroker: ['Ready', 'PodsNotStarting', 'its worker does not consume'],
      rejected: ['Ready', 'PodsMissing', 'OutOfcpu: Pod was rejected'],
      takesNothing: ['Warning', 'TasksOverdue', 'below its maximum'],
    };
    const told = Object.entries(expected).map(async ([fate, [type, reason, text]]) => {
      const name = fate.toLowerCase();
      await site.applyPool(name, { image: `shop:${fate}` });
      await site.send(name, 1);
      const { message } = await site.waitForCondition(
        name,
        { type: type!, reason: reason! },
        TWO_MINUTES_MS,
      );
      expect(message).toContain(text);
      expect(message).not.toContain('planted');
    });
    const { metadata } = await waitFor('a pod', async () => (await podsOf(site, 'noaddress'))[0]);
    for (const [reason, message] of [
      ['FailedCreatePodSandBox', `sandbox "${'a'.repeat(64)}": no IP addresses available`],
      ['Unhealthy', 'planted'],
    ] as const) {
      const involvedObject = { kind: 'Pod', namespace: metadata.namespace, uid: metadata.uid };
      await site.namespace.apply({
        kind: 'Event',
        metadata: { name: reason.toLowerCase() },
        involvedObject,
        reason,
        message,
      });
    }
    await Promise.all(told);
  });

  test('keeps the queues that it has learned through any silence, and says when it guesses', async (context) => {
    const site = await startSite(context, kube, { fateOf: byImage });
    const learning = (name: string, tag: string) =>
      site.applyPool(name, { queues: undefined, image: `shop:${tag}` });
    const rollOut = async (name: string, tag: string) => {
      await learning(name, '1');
      await site.waitForRest(name);
      await learning(name, tag);
    };
    const warnings = async (name: string) =>
      conditionOf(await site.namespace.get(KIND, name), 'Warning')?.message;

    const slowPull = async () => {
      await rollOut('slow', 'slowPull');
      await site.waitForCondition('slow', { type: 'Reconciling', reason: 'LearningQueues' });
      const isLearning = async () =>
        expect(await statusOf(site, 'slow')).toMatchObject({
          queues: ['slow'],
          desiredReplicas: 1,
        });
      await waitFor('its pod', async () => (await podsOf(site, 'slow'))[0]?.status.podIP);
      await expectToHold('it waits for the worker', isLearning, {
        forMs: 15_000,
        intervalMs: 1000,
      });
      expect(await warnings('slow')).toBe('');
    };
    const silent = async (name: string, fate: Fate, cause: string) => {
      await rollOut(name, fate);
      await site.waitForRest(name);
      expect((await statusOf(site, name)).queues).toEqual([name]);
      expect(await warnings(name)).toContain(cause);
      expect(await warnings(name)).toContain('goes by those of an earlier template');
      await site.send(name, 1);
      await hasWorked(site, name);
    };
    const blind = async () => {
      await learning('blind', 'unreachable');
      await site.waitForCondition('blind');
      expect(await warnings('blind')).toContain('watches only "celery" and keeps one pod');
      const keepsPod = async () => (await statusOf(site, 'blind')).desiredReplicas === 1;
      await expectToHold('it keeps its pod', keepsPod, { forMs: 20_000, intervalMs: 1000 });
    };
    await Promise.all([
      slowPull(),
      silent('walled', 'unreachable', 'cannot reach the sidecars'),
      silent('probeless', 'noProbe', 'The probe did not load'),
      blind(),
    ]);
  });

  test('is Reconciling until a new template has a ready pod, at zero too', async (context) => {
    const site = await startSite(context, kube, { fateOf: byImage });
    const { namespace, applyPool, waitForCondition, waitForRest } = site;
    const stop = new AbortController();
    context.onTestFinished(() => stop.abort());
    const passed = new Set<string>();
    await kube.watch(namespace.path(KIND), stop.signal, (pool) => {
      const ready = conditionOf(pool, 'Ready');
      const isCurrent = ready?.observedGeneration === pool.metadata.generation;
      if (isCurrent && ready?.status === 'True') {
        passed.add(`${pool.metadata.name} ${pool.spec.template.spec.containers[0].image}`);
      }
    });
    const broken = { type: 'Reconciling', reason: 'ImagePullBackOff' };

    await applyPool('busy', { scaling: { minReplicas: 1 } });
    await applyPool('resting');
    await applyPool('never', { scaling: { trialPod: 'Never' } });
    await applyPool('always', { image: 'shop:noImage', scaling: { trialPod: 'Always' } });
    await waitForCondition('busy', { reason: 'Reconciled' });
    for (const name of ['resting', 'never']) await waitForCondition(name, { reason: 'Untried' });
    await applyPool('busy', { image: 'shop:noImage', scaling: { minReplicas: 1 } });
    await applyPool('resting', { image: 'shop:noImage' });
    await applyPool('never', { image: 'shop:noImage', scaling: { trialPod: 'Never' } });
    for (const name of ['busy', 'resting', 'always']) await waitForCondition(name, broken);
    await waitForCondition('never', { reason: 'Untried' });
    expect(await podsOf(site, 'never')).toEqual([]);
    expect((await podsOf(site, 'resting')).map(byImage)).toEqual(['noImage']);

    // The next leader goes on from status.
    await site.operator.stop();
    context.onTestFinished((await startOperator({ namespace })).dispose);
    await site.send('never', 1);
    await waitForCondition('never', broken);
    await waitFor(
      'the template before to do the work',
      async () => (await site.client.llen('never')) === 0,
    );
    await applyPool('busy', { scaling: { minReplicas: 1 } });
    await waitForCondition('busy', { reason: 'Reconciled' });
    await applyPool('resting', { image: 'shop:2' });
    expect(conditionOf(await waitForRest('resting'), 'Ready')?.reason).toBe('Reconciled');
    expect([...passed].filter((text) => text.includes('noImage'))).toEqual(['never shop:noImage']);
  });

  test('replaces a pod whose node is dead, but not one whose node is only cut off', async (context) => {
    const doomed = new Set<string>();
    let isDead = false;
    const site = await startSite(context, kube, {
      nodeOf: ({ metadata }) => (doomed.size < 2 && doomed.add(metadata.name) ? 'doomed' : 'node'),
      fateOf: ({ metadata }, pool) =>
        isDead && pool === 'dead' && doomed.has(metadata.name) ? 'silent' : 'healthy',
    });
    await kube.request('POST', '/api/v1/nodes', { metadata: { name: 'doomed' } });
    const beat = () => {
      const conditions = [
        { type: 'Ready', status: 'True', lastHeartbeatTime: new Date().toISOString() },
      ];
      return kube.request(
        'PATCH',
        '/api/v1/nodes/doomed/status',
        { status: { conditions } },
        'application/merge-patch+json',
      );
    };
    await beat();
    const heartbeat = setInterval(() => void beat(), 1000);
    context.onTestFinished(() => clearInterval(heartbeat));
    for (const name of ['dead', 'cut-off']) {
      await site.applyPool(name, { scaling: { minReplicas: 1, maxReplicas: 1 } });
      await site.waitForCondition(name, { reason: 'Reconciled' });
    }

    clearInterval(heartbeat);
    isDead = true;
    await site.waitForCondition('dead', { type: 'Warning', reason: 'NodeLost' });
    await site.send('dead', 3);
    await hasWorked(site, 'dead');
    expect(await podsOf(site, 'dead')).toHaveLength(2);
    await site.namespace.waitForObject(KIND, 'cut-off', ({ status }) => status.readyReplicas === 0);
    expect(await podsOf(site, 'cut-off')).toHaveLength(1);

    // As Kubernetes does after five minutes.
    await site.namespace.delete('Pod', [...doomed][0]!);
    await site.waitForReplicas(1, 'dead');
    await site.waitForCondition('dead', { type: 'Warning', status: 'False' });
  });

  test('lets a pod be evicted while others are Pending, and still paces evictions', async (context) => {
    const placed = new Set<string>();
    const site = await startSite(context, kube, {
      fateOf: ({ metadata: { name } }) =>
        placed.has(name) || (placed.size < 4 && placed.add(name)) ? 'healthy' : 'unscheduled',
      drains: () => true,
    });
    const { namespace } = site;
    await site.applyPool('burst', { replicas: 8 });
    await namespace.waitForObject(KIND, 'burst', ({ status }) => status?.readyReplicas === 4);
    const evict = (name: string) =>
      kube
        .request('POST', namespace.path('Pod', name, 'eviction'), {
          apiVersion: 'policy/v1',
          kind: 'Eviction',
          metadata: { name },
        })
        .then(
          () => true,
          (error) => (error.status === 429 ? false : Promise.reject(error)),
        );

    // A quarter of eight.
    const [first, second, third] = placed;
    for (const name of [first!, second!]) await waitFor(`${name} to be evicted`, () => evict(name));
    await expectToHold('a third must wait', async () => !(await evict(third!)), { forMs: 3000 });
    await namespace.delete('Pod', first!, { gracePeriodSeconds: 0 });
    await waitFor('the third to be evicted', () => evict(third!));
  });
});
