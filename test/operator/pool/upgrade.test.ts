// Pools that a release's own operator made, under Kubernetes' own controllers, through an upgrade.
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test, type TestContext } from 'vitest';
import type { KubeObject } from '../../../rig/kube/client.ts';
import { expectToHold, waitFor } from '../../../rig/wait.ts';
import { LONGEST_TURN_MS } from '../../../src/controllers/pool/upgrade-turns.ts';
import { systemClock } from '../../../src/time/clock.ts';
import { refuse } from '../../support/kube/admission.ts';
import { startControlPlane, type ControlPlane } from '../../support/kube/control-plane.ts';
import { SIDECAR_IMAGE, startOperator } from '../../support/operator.ts';
import { RELEASED, releasedTree, RELEASES, type Release } from '../../support/release.ts';
import { sample } from '../../support/tiers.ts';
import { startLeader } from '../leader.ts';
import { poolManifest } from '../manifests.ts';
import { sceneWithRedis } from '../scene.ts';
import { startNode } from '../unclean/node.ts';
import { conditionOf, KIND } from '../unclean/site.ts';

const OLD_IMAGE = 'released:1';
const WAITING = { type: 'Warning', reason: 'UpgradeWaiting' };

let kube: ControlPlane;
beforeAll(async () => {
  kube = await startControlPlane({ controllers: true });
});
afterAll(() => kube.dispose());

const isNew = ({ spec }: KubeObject) => spec.initContainers?.[0].image === SIDECAR_IMAGE;

/** Each pool has one pod, and no operator runs. New pods start only in the pools of `starting`. */
async function leftBy(context: TestContext, release: Release, pools: Record<string, object>) {
  const bundle = join(await releasedTree(release), 'dist');
  const args = [`--sidecar-image=${OLD_IMAGE}`];
  const scene = await sceneWithRedis(context, { kube, bundle, args });
  const { namespace, client, operator } = scene;
  const starting = new Set<string>();
  const fateOf = (pod: KubeObject, pool: string) =>
    isNew(pod) && !starting.has(pool) ? 'slowPull' : 'takesNothing';
  context.onTestFinished(await startNode(namespace, client, { fateOf }));
  const scaling = { minReplicas: 1, tasksPerReplica: 1 };
  for (const [name, spec] of Object.entries(pools))
    await namespace.apply(poolManifest({ queues: [name], scaling, ...spec }, name));
  for (const name of Object.keys(pools)) {
    await namespace.waitForObject(KIND, name, ({ status }) => status?.readyReplicas === 1);
    await namespace.waitForCondition(KIND, name);
  }
  await operator.stop();

  const deployments = async () =>
    Object.fromEntries((await namespace.list('Deployment')).map((d) => [d.metadata.name, d]));
  const begun = async () =>
    Object.entries(await deployments()).flatMap(([name, d]) =>
      isNew(d.spec.template) ? name : [],
    );
  return {
    ...scene,
    starting,
    deployments,
    before: await deployments(),
    /** Resolves to the pools that have the new template, once there are so many, and no more come. */
    async waitForBegun(count: number, signal?: AbortSignal): Promise<string[]> {
      const isSo = async () => expect(await begun()).toHaveLength(count);
      await waitFor(`${count} pools to begin`, () => isSo().then(() => true), { signal });
      await expectToHold('no other begins', isSo, { forMs: 2000 });
      return begun();
    },
    async startPresent() {
      const present = await startOperator({ namespace });
      context.onTestFinished(() => present.dispose());
      return present;
    },
  };
}

const alike = (names: string[], spec = {}) => Object.fromEntries(names.map((n) => [n, spec]));

describe.concurrent('an upgrade', () => {
  test.for(sample(RELEASES, -1))(
    'from %s rolls three pools at a time, under any leader',
    async (release, context) => {
      const names = ['a', 'b', 'c', 'd', 'e'];
      const plain = { replicas: 1, worker: { probe: 'Disabled' } };
      const site = await leftBy(context, release, { ...alike(names), plain });
      const { namespace, starting, before } = site;
      const leader = await site.startPresent();
      const first = await site.waitForBegun(3, leader.ended);
      const waiting = names.filter((name) => !first.includes(name));
      for (const name of first)
        await namespace.waitForCondition(KIND, name, { status: 'True', reason: 'Upgrading' });
      for (const name of waiting) {
        await namespace.waitForCondition(KIND, name, WAITING);
        await namespace.waitForCondition(KIND, name, { status: 'True', reason: 'Reconciled' });
      }

      await site.startPresent();
      await leader.kill();
      // Only the next leader can do all this, and it takes no new pod template.
      const [busy, edited] = waiting as [string, string];
      await site.setDepth(busy, 2);
      await namespace.patch(KIND, edited, { spec: { commonMetadata: { labels: { team: 'x' } } } });
      await namespace.kubectl(['rollout', 'pause', `deployment/${edited}`]);
      await namespace.waitForObject('Deployment', busy, ({ status }) => status.readyReplicas === 2);
      await namespace.waitForObject(
        'Deployment',
        edited,
        (d) => d.metadata.labels.team && !d.spec.paused,
      );
      expect(await site.waitForBegun(3)).toEqual(first);
      for (const name of waiting)
        expect((await site.deployments())[name].spec.template).toEqual(before[name].spec.template);

      starting.add(first[0]!);
      await site.waitForBegun(4);
      for (const name of names) starting.add(name);
      for (const name of names) {
        const reasons = async () =>
          (await namespace.events(name))
            .map(({ reason }) => reason)
            .filter((r) => /^Upgrad(ing|ed)$/.test(r));
        await waitFor(`${name} to be done`, async () => (await reasons()).includes('Upgraded'));
        expect(await reasons()).toEqual(['Upgrading', 'Upgraded']);
        await namespace.waitForCondition(KIND, name, { status: 'True', reason: 'Reconciled' });
        await namespace.waitForCondition(KIND, name, { type: 'Warning', status: 'False' });
      }
      const after = await site.deployments();
      expect(after.plain.spec.template).toEqual(before.plain.spec.template);
      // Nothing is left of the template that was kept: it is that of a pool which never waited.
      const shape = (name: string) => {
        const { volumes, initContainers } = after[name].spec.template.spec;
        return [volumes.length, initContainers[0].env.length, initContainers[0].volumeMounts];
      };
      expect(waiting.map(shape)).toEqual([shape(first[0]!), shape(first[0]!)]);
      await waitFor(
        'the old probes to go',
        async () => (await namespace.list('ConfigMap')).length === 5,
      );
    },
  );

  test('is not held up by pools that never finish, or whose writes are refused', async (context) => {
    const refused = ['a', 'b', 'c'];
    const others = ['d', 'e', 'f', 'g', 'h'];
    const site = await leftBy(context, RELEASED, alike([...refused, ...others]));
    const { namespace } = site;
    for (const name of others)
      await namespace.patch(KIND, name, { spec: { scaling: { paused: true } } });
    const when = `request.name in ${JSON.stringify(refused)}`;
    await refuse(namespace, { resources: ['deployments'], when });
    const leader = await startLeader(context, namespace);
    const stuck = await site.waitForBegun(3);
    for (const name of refused) {
      await namespace.waitForCondition(KIND, name, { type: 'Warning', status: 'True' });
      expect(conditionOf(await namespace.get(KIND, name), 'Ready').status).toBe('True');
    }

    const asking = others.find((name) => !stuck.includes(name))!;
    await namespace.kubectl(['rollout', 'restart', `deployment/${asking}`]);
    expect(await site.waitForBegun(4)).toContain(asking);

    await leader.stop();
    // The turns run out a few seconds after this leader's first look.
    const since = site
      .deployments()
      .then((all) =>
        stuck.map((name) =>
          Date.parse(all[name].metadata.annotations['celery-operator.dev/upgrading-since']),
        ),
      );
    const aheadMs = Math.min(...(await since)) + LONGEST_TURN_MS - 5000 - Date.now();
    await startLeader(context, namespace, { ...systemClock, now: () => Date.now() + aheadMs });
    expect(await site.waitForBegun(5)).toEqual(others);
  });
});
