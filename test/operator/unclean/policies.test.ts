// Admission policies, webhooks that are down, and others who write to a pool's objects.
import { describe, expect, test } from 'vitest';
import { expectToHold, waitFor } from '../../../rig/wait.ts';
import { breakWebhook, refuse } from '../../support/kube/admission.ts';
import type { Namespace } from '../../support/kube/namespace.ts';
import { startOperator } from '../../support/operator.ts';
import { sample } from '../../support/tiers.ts';
import { startFakePod } from '../fake-pod.ts';
import { poolManifest, queueManifest, WORKER } from '../manifests.ts';
import { sceneWithRedis } from '../scene.ts';

const KIND = 'CeleryWorkerPool';
const scaling = { tasksPerReplica: 1, scaleDownAfter: '1s' };
const HAS_TEAM = "has(object.metadata.labels) && 'team' in object.metadata.labels";

const notReady = (namespace: Namespace, reason: string) =>
  namespace.waitForCondition(KIND, 'shop', { status: 'False', reason });
const warned = (namespace: Namespace, reason: string) =>
  namespace.waitForCondition(KIND, 'shop', { type: 'Warning', reason });
const eventsOf = async (namespace: Namespace, reason: string, about = 'shop'): Promise<string[]> =>
  (await namespace.events(about)).filter((e) => e.reason === reason).map((e) => e.message);

describe.concurrent('a pool under policies', () => {
  test('says that it waits for a queue whose declaration cannot be recorded', async (context) => {
    const { namespace, setDepth, waitForReplicas } = await sceneWithRedis(context);
    await namespace.apply(poolManifest({ scaling }));
    await namespace.waitForCondition(KIND, 'shop');
    const lift = await refuse(namespace, { resources: ['celeryqueues/status'] });
    await namespace.apply(queueManifest('celery', { declare: {} }));
    await waitFor(
      'the Event',
      async () => (await eventsOf(namespace, 'StatusNotWritten', 'celery'))[0],
    );
    await setDepth('celery', 1);
    await notReady(namespace, 'QueueNotDeclared');
    await lift();
    await waitForReplicas(1);
  });

  test('meets a demand for labels through commonMetadata, which restarts nothing', async (context) => {
    const { namespace, operator, setDepth, waitForReplicas } = await sceneWithRedis(context);
    await namespace.apply(queueManifest('other', { declare: {} }));
    await namespace.apply(poolManifest({ scaling }));
    await namespace.waitForObject('ConfigMap', 'shop-celery-queues');
    await namespace.waitForCondition(KIND, 'shop');
    const { template } = (await namespace.get('Deployment', 'shop')).spec;
    const resources = ['deployments', 'configmaps', 'poddisruptionbudgets'];
    const lift = await refuse(namespace, { resources, unless: HAS_TEAM });
    await setDepth('celery', 2);
    await waitForReplicas(2);

    // A new leader writes the same objects again, and is the first to be refused.
    await operator.stop();
    context.onTestFinished((await startOperator({ namespace })).dispose);
    expect((await warned(namespace, 'DeploymentRefused')).message).toContain('spec.commonMetadata');
    await namespace.waitForCondition(KIND, 'shop');

    const kinds = ['Deployment', 'ConfigMap', 'PodDisruptionBudget'] as const;
    const marks = async () =>
      (await Promise.all(kinds.map((kind) => namespace.list(kind))))
        .flat()
        .map(({ metadata }) => [metadata.labels.team, metadata.annotations?.owner].join());
    const commonMetadata = { labels: { team: 'shop' }, annotations: { owner: 'a, b' } };
    await namespace.apply(poolManifest({ scaling, commonMetadata }));
    await warned(namespace, 'NoWarnings');
    expect(await marks()).toEqual(Array(4).fill('shop,a, b'));

    await lift();
    await namespace.apply(poolManifest({ scaling }));
    await namespace.waitForCondition(KIND, 'shop');
    expect(await marks()).toEqual(Array(4).fill(','));
    expect((await namespace.get('Deployment', 'shop')).spec.template).toEqual(template);
    expect(await eventsOf(namespace, 'EditReverted')).toEqual([]);
  });

  test.for(
    sample([
      ['a policy', refuse, 'TemplateRefused', 'not on this cluster'],
      ['a webhook that is down', breakWebhook, 'WriteFailed', 'down.example.com'],
    ]),
  )('names each write that %s stops, and recovers', async ([, stop, reason, text], context) => {
    const { namespace, setDepth, waitForReplicas } = await sceneWithRedis(context);
    const during = async (resource: string, act: () => unknown, told: () => Promise<any>) => {
      const lift = await stop(namespace, { resources: [resource] });
      await act();
      expect((await told()).message).toContain(text);
      await lift();
    };
    const create = () => namespace.apply(poolManifest({ scaling }));
    await during('configmaps', create, () => notReady(namespace, reason));
    await namespace.waitForCondition(KIND, 'shop');
    await during(
      'deployments/scale',
      () => setDepth('celery', 2),
      () => notReady(namespace, 'ScaleFailed'),
    );
    await waitForReplicas(2);
    const deleteBudget = () => namespace.delete('PodDisruptionBudget', 'shop');
    await during('poddisruptionbudgets', deleteBudget, () => warned(namespace, 'BudgetRefused'));
    await warned(namespace, 'NoWarnings');

    const pod = await startFakePod(context, namespace, { phase: 'Starting', worker: undefined });
    await waitFor('a stream', () => pod.watchers()[0]);
    await during(
      'pods',
      () => setDepth('celery', 1),
      () => warned(namespace, 'PodsNotAnnotated'),
    );
    await waitForReplicas(1);
  });

  test('leaves its share of a queue to another pool while it cannot grow', async (context) => {
    const { namespace, setDepth, waitForReplicas } = await sceneWithRedis(context);
    for (const name of ['a', 'b']) {
      await namespace.apply(poolManifest({ scaling }, name));
      await namespace.waitForCondition(KIND, name);
    }
    await refuse(namespace, { resources: ['deployments/scale'], when: "request.name == 'a'" });
    await setDepth('celery', 3);
    await waitForReplicas(3, 'b');
    expect((await namespace.get('Deployment', 'a')).spec.replicas).toBe(0);
  });

  test('a queue says when its finalizer is refused, and is declared all the same', async (context) => {
    const { namespace } = await sceneWithRedis(context);
    const lift = await refuse(namespace, { resources: ['celeryqueues'], operations: ['UPDATE'] });
    await namespace.apply(queueManifest('celery', { declare: {}, deletionPolicy: 'Delete' }));
    await namespace.waitForCondition('CeleryQueue', 'celery', { reason: 'FinalizerRefused' });
    expect((await namespace.get('CeleryQueue', 'celery')).status.declared).toBeDefined();
    await lift();
    await namespace.waitForCondition('CeleryQueue', 'celery');
  });
});

describe.concurrent("others who write to a pool's objects", () => {
  test("Reloader's variable stays, through edits that do not and through a rollout", async (context) => {
    const { namespace } = await sceneWithRedis(context);
    await namespace.apply(poolManifest({ replicas: 1 }));
    await namespace.waitForObject('PodDisruptionBudget', 'shop');
    const variable = { name: 'STAKATER_SETTINGS_CONFIGMAP', value: 'abc' };
    // The patch that Reloader sends.
    const { metadata } = await namespace.kube.request(
      'PATCH',
      `${namespace.path('Deployment', 'shop')}?fieldManager=Reloader`,
      { spec: { template: { spec: { containers: [{ name: 'worker', env: [variable] }] } } } },
      'application/strategic-merge-patch+json',
    );
    const deployment = () => namespace.get('Deployment', 'shop');
    const isUntouched = async () =>
      (await deployment()).metadata.generation === metadata.generation;
    await expectToHold('the Deployment is left alone', isUntouched, { forMs: 3000 });
    expect(await eventsOf(namespace, 'EditReverted')).toEqual([]);

    const worker = ({ spec }: any) => spec.template.spec.containers[0];
    await namespace.kubectl(['set', 'env', 'deployment/shop', 'EXTRA=planted']);
    await namespace.waitForObject(
      'Deployment',
      'shop',
      (now) => !JSON.stringify(now.spec).includes('EXTRA'),
    );
    const template = { spec: { containers: [{ ...WORKER, image: 'shop:2' }] } };
    await namespace.apply(poolManifest({ replicas: 1, template }));
    const rolled = await namespace.waitForObject(
      'Deployment',
      'shop',
      (now) => worker(now).image === 'shop:2',
    );
    expect(worker(rolled).env).toContainEqual(variable);
  });

  test('each edit that is put back gets an Event, which names fields and no values', async (context) => {
    const { namespace } = await sceneWithRedis(context);
    await namespace.apply(poolManifest({ replicas: 2 }));
    await namespace.waitForObject('PodDisruptionBudget', 'shop');
    const [probe] = await namespace.list('ConfigMap');
    const container = 'spec.template.spec.containers[worker]';
    const edits = {
      'set image deployment/shop worker=planted:2': `Deployment shop was edited (${container}.image by kubectl-set)`,
      'set env deployment/shop -c worker EXTRA=planted': `Deployment shop was edited (${container}.env[EXTRA] by kubectl-set)`,
      'scale deployment/shop --replicas=7': 'Deployment shop was edited (spec.replicas)',
      'delete deployment/shop': 'Deployment shop was edited or deleted',
      'patch pdb/shop -p {"spec":{"maxUnavailable":0}}':
        'PodDisruptionBudget shop was edited (spec.maxUnavailable by kubectl-patch)',
      [`delete configmap/${probe.metadata.name}`]: `ConfigMap ${probe.metadata.name} was edited or deleted`,
    };
    const told = async () =>
      (await eventsOf(namespace, 'EditReverted')).map((text) => text.split(', and')[0]);
    for (const [command, text] of Object.entries(edits)) {
      await namespace.kubectl(command.split(' '));
      await waitFor(text, async () => (await told()).includes(text));
    }
    expect(await told()).toEqual(Object.values(edits));
  });
});
