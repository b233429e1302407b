import { appendFileSync, cpSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { temporaryFolder } from '../../../rig/paths.ts';
import { expectToHold, waitFor } from '../../../rig/wait.ts';
import { readAssets } from '../../../src/cli/assets.ts';
import { guarded } from '../../../src/controllers/pool/ownership.ts';
import { zipProbe } from '../../../src/manifests/probe-zip.ts';
import type { Manifest, Namespace } from '../../support/kube/namespace.ts';
import { namespaceWithOperator, startOperator, type Operator } from '../../support/operator.ts';
import { brokerManifest, poolManifest, WORKER } from '../manifests.ts';
import { sceneWithRedis } from '../scene.ts';

const withWorker = (worker: object, pod: object = {}) => ({
  template: { spec: { containers: [{ ...WORKER, ...worker }], ...pod } },
});

const THEIRS: Manifest = {
  kind: 'Deployment',
  metadata: { name: 'shop' },
  spec: {
    selector: { matchLabels: { app: 'theirs' } },
    template: { metadata: { labels: { app: 'theirs' } }, spec: { containers: [WORKER] } },
  },
};

async function patches(operator: Operator): Promise<string | undefined> {
  return (await operator.metrics())
    .match(/^celery_operator_api_requests_total\{method="PATCH".*$/gm)
    ?.join();
}

async function runtimeOf(namespace: Namespace, name: string) {
  const { spec } = (await namespace.get('Deployment', name)).spec.template;
  return { image: spec.initContainers[0].image, probe: spec.volumes[0].configMap.name };
}

describe.concurrent("a pool's objects", () => {
  test('are owned by it, and the same manifest again changes nothing', async (context) => {
    const { namespace, operator } = await sceneWithRedis(context);
    const pool = await namespace.apply(poolManifest());
    await namespace.waitForCondition('CeleryWorkerPool', 'shop');
    const kinds = ['Deployment', 'ConfigMap', 'PodDisruptionBudget'] as const;
    const list = async () => (await Promise.all(kinds.map((kind) => namespace.list(kind)))).flat();
    const objects = await list();
    expect(objects.map(({ metadata }) => metadata.ownerReferences[0].uid)).toEqual(
      Array(3).fill(pool.metadata.uid),
    );
    const zip = Buffer.from(zipProbe(readAssets('probe'))).toString('base64');
    expect(objects[1]!.binaryData).toEqual({ 'probe.zip': zip });

    const before = await patches(operator);
    expect(before).toBeDefined();
    await namespace.apply(poolManifest());
    await expectToHold('nothing is written', async () => (await patches(operator)) === before, {
      forMs: 5000,
    });
    expect(await list()).toEqual(objects);

    await namespace.patch('CeleryWorkerPool', 'shop', {
      spec: { disruptionBudget: { enabled: false } },
    });
    await waitFor(
      'the budget to go',
      async () => !(await namespace.find('PodDisruptionBudget', 'shop')),
    );
  });

  test("never include someone else's Deployment", async (context) => {
    const { namespace } = await sceneWithRedis(context);
    const theirs = await namespace.apply(THEIRS);
    await namespace.apply(poolManifest());
    await namespace.waitForCondition('CeleryWorkerPool', 'shop', { reason: 'DeploymentNotOwned' });
    expect(await namespace.get('Deployment', 'shop')).toEqual(theirs);
    // Not even one that appears between the operator's look and its write.
    await expect(namespace.apply(guarded(THEIRS))).rejects.toMatchObject({ status: 409 });

    await namespace.delete('Deployment', 'shop');
    await namespace.waitForCondition('CeleryWorkerPool', 'shop');
  });

  test('are put back after edits by hand, but a restart is let through', async (context) => {
    const { namespace } = await sceneWithRedis(context);
    await namespace.apply(poolManifest({ replicas: 2 }));
    const original = await namespace.waitForObject('Deployment', 'shop');
    const shape = ({ metadata, spec }: any) => JSON.stringify([metadata.labels, spec]);
    for (const edit of [
      'set image deployment/shop worker=other:2',
      'set env deployment/shop EXTRA=1',
      'set env deployment/shop CELERY_BROKER_URL-',
      'scale deployment/shop --replicas=7',
      'rollout pause deployment/shop',
      'label deployment/shop celery-operator.dev/pool-',
      'delete deployment/shop',
    ]) {
      await namespace.kubectl(edit.split(' '));
      await namespace.waitForObject('Deployment', 'shop', (now) => shape(now) === shape(original));
    }
    await namespace.kubectl(['delete', 'configmaps,pdb', '--all', '--wait=false']);
    await namespace.waitForObject('PodDisruptionBudget', 'shop');
    await namespace.waitForObject('ConfigMap', (await runtimeOf(namespace, 'shop')).probe);

    await namespace.kubectl(['rollout', 'restart', 'deployment/shop']);
    await namespace.kubectl(['set', 'env', 'deployment/shop', 'EXTRA=1']);
    const { spec } = await namespace.waitForObject(
      'Deployment',
      'shop',
      (now) => !shape(now).includes('EXTRA'),
    );
    expect(spec.template.metadata.annotations).toHaveProperty([
      'kubectl.kubernetes.io/restartedAt',
    ]);
  });

  test('are taken back after the pool was deleted as an orphaner and made again', async (context) => {
    const { namespace } = await sceneWithRedis(context);
    await namespace.apply(poolManifest({ replicas: 2 }));
    const before = await namespace.waitForObject('PodDisruptionBudget', 'shop');
    await namespace.delete('CeleryWorkerPool', 'shop');
    const [probe] = await namespace.list('ConfigMap');
    const orphans = [
      ['Deployment', 'shop'],
      ['PodDisruptionBudget', 'shop'],
      ['ConfigMap', probe.metadata.name],
    ] as const;
    for (const [kind, name] of orphans)
      await namespace.patch(kind, name, { metadata: { ownerReferences: null } });

    const { metadata } = await namespace.apply(poolManifest({ replicas: 2 }));
    for (const [kind, name] of orphans) {
      await namespace.waitForObject(
        kind,
        name,
        (object) => object.metadata.ownerReferences?.[0].uid === metadata.uid,
      );
    }
    expect((await namespace.get('PodDisruptionBudget', 'shop')).metadata.uid).toBe(
      before.metadata.uid,
    );
  });

  test.for<[string, object, string]>([
    ['an invalid value', { imagePullPolicy: 'Sometimes' }, 'imagePullPolicy'],
    ['an unknown field', { imagePulPolicy: 'Always' }, 'imagePulPolicy'],
    ['a wrong type', { env: 'A=1' }, 'wrong type'],
  ])('stay and go on scaling while the template has %s', async ([, fault, named], context) => {
    const { namespace, setDepth, waitForReplicas } = await sceneWithRedis(context);
    const scaling = { tasksPerReplica: 1 };
    await namespace.apply(poolManifest({ scaling }));
    await waitForReplicas(0);
    await namespace.apply(poolManifest({ scaling, ...withWorker(fault) }));
    const { message } = await namespace.waitForCondition('CeleryWorkerPool', 'shop', {
      reason: 'TemplateRefused',
    });
    expect(message).toContain(named);
    await setDepth('celery', 2);
    await waitForReplicas(2);

    await namespace.apply(poolManifest({ scaling }));
    await namespace.waitForCondition('CeleryWorkerPool', 'shop');
  });

  test('wait for a broker, and for a spec that only the operator can judge', async (context) => {
    const { namespace } = await namespaceWithOperator(context);
    const windows = [{ name: 'day', start: '0 25 * * *', end: '0 1 * * *', minReplicas: 1 }];
    await namespace.apply(poolManifest({ scaling: { windows } }));
    const { message } = await namespace.waitForCondition('CeleryWorkerPool', 'shop', {
      reason: 'InvalidSpec',
    });
    expect(message).toContain('spec.scaling.windows[0].start');
    await namespace.apply(poolManifest());
    await namespace.waitForCondition('CeleryWorkerPool', 'shop', { reason: 'BrokerNotFound' });
    expect(await namespace.list('Deployment')).toEqual([]);
    await namespace.apply(brokerManifest({ url: 'memory://' }));
    await namespace.waitForObject('Deployment', 'shop');
  });

  test('keep their probe and sidecar through an upgrade, until they roll anyway', async (context) => {
    const { namespace, operator } = await sceneWithRedis(context);
    const running = ['edited', 'restarted', 'untouched'];
    for (const name of running) await namespace.apply(poolManifest({ replicas: 1 }, name));
    await namespace.apply(poolManifest({}, 'resting'));
    for (const name of [...running, 'resting'])
      await namespace.waitForObject('PodDisruptionBudget', name);
    const before = await namespace.get('Deployment', 'untouched');
    await operator.stop();

    const bundle = temporaryFolder('next-release');
    cpSync(process.env.RIG_BUNDLE!, bundle, { recursive: true });
    appendFileSync(
      join(bundle, 'probe/celery_operator_probe/__init__.py'),
      '# The next release.\n',
    );
    const next = await startOperator({
      namespace,
      bundle,
      args: ['--sidecar-image=next:2'],
    });
    context.onTestFinished(() => next.dispose());
    const waitForUpgrade = (name: string) =>
      waitFor(
        `${name} to be upgraded`,
        async () => (await runtimeOf(namespace, name)).image === 'next:2',
      );
    await waitForUpgrade('resting');
    await namespace.apply(
      poolManifest({ replicas: 1, ...withWorker({ image: 'shop:2' }) }, 'edited'),
    );
    await waitForUpgrade('edited');
    await namespace.kubectl(['rollout', 'restart', 'deployment/restarted']);
    await waitForUpgrade('restarted');

    expect((await namespace.get('Deployment', 'untouched')).spec).toEqual(before.spec);
    const inUse = await Promise.all(
      [...running, 'resting'].map((name) => runtimeOf(namespace, name)),
    );
    await waitFor('only the probes in use to be left', async () => {
      const names = (await namespace.list('ConfigMap')).map(({ metadata }) => metadata.name);
      return (
        names.join() ===
        inUse
          .map(({ probe }) => String(probe))
          .toSorted()
          .join()
      );
    });
  });
});
