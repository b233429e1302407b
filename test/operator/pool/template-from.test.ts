import { describe, expect, test } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import type { Namespace } from '../../support/kube/namespace.ts';
import { freshNamespace, startOperator } from '../../support/operator.ts';
import { followerManifest, poolManifest, sourceManifest, WORKER } from '../manifests.ts';
import { sceneWithRedis } from '../scene.ts';

const KIND = 'CeleryWorkerPool';
const COUNTING = { scaling: { tasksPerReplica: 1, trialPod: 'Never' } };

const withImage = (image: string) => ({ containers: [{ ...WORKER, image }] });

const hasImage = (namespace: Namespace, image: string) =>
  namespace.waitForObject(
    'Deployment',
    'shop',
    ({ spec }) => spec.template.spec.containers[0].image === image,
  );

const warning = async (namespace: Namespace, reason: string) =>
  (await namespace.waitForCondition(KIND, 'shop', { type: 'Warning', reason })).message;

const unready = async (namespace: Namespace, reason: string) =>
  (await namespace.waitForCondition(KIND, 'shop', { status: 'False', reason })).message;

describe.concurrent('a pool with templateFrom', () => {
  test('rolls with its source, never writes to it, and outlasts it across a restart', async (context) => {
    const { namespace, operator, setDepth, waitForReplicas } = await sceneWithRedis(context);
    await namespace.apply(followerManifest('Deployment', COUNTING));
    expect(await unready(namespace, 'SourceMissing')).toContain('"theirs" does not exist');
    expect(await namespace.list('Deployment')).toEqual([]);

    await namespace.apply(sourceManifest('Deployment'));
    const first = await hasImage(namespace, 'shop:1');
    expect(first.spec.template.metadata.labels).toMatchObject({ app: 'theirs' });
    await namespace.waitForCondition(KIND, 'shop');

    await namespace.patch('Deployment', 'theirs', { spec: { replicas: 2 } });
    expect(await warning(namespace, 'SourceHasPods')).toContain('set its replicas to 0');
    expect((await namespace.get('Deployment', 'shop')).spec.template).toEqual(first.spec.template);

    const source = await namespace.apply(sourceManifest('Deployment', withImage('shop:2')));
    const second = await hasImage(namespace, 'shop:2');
    await namespace.waitForObject(
      KIND,
      'shop',
      ({ status }) => status.sourceGeneration === source.metadata.generation,
    );
    await warning(namespace, 'NoWarnings');
    expect(await namespace.get('Deployment', 'theirs')).toEqual(source);

    await operator.stop();
    await namespace.delete('Deployment', 'theirs');
    const next = await startOperator({ namespace });
    context.onTestFinished(() => next.dispose());
    expect(await warning(namespace, 'SourceMissing')).toContain('keeps its last template');
    await namespace.waitForCondition(KIND, 'shop');
    await setDepth('celery', 3);
    expect((await waitForReplicas(3)).spec.template).toEqual(second.spec.template);

    // Its own fields still reach the pods.
    await namespace.patch(KIND, 'shop', { spec: { worker: { concurrency: 7 } } });
    await namespace.waitForObject('Deployment', 'shop', ({ spec }) => {
      const [{ image, env }] = spec.template.spec.containers;
      return image === 'shop:2' && env.some(({ value }: any) => value === '7');
    });
  });

  test('goes on scaling what runs while it names a source that it cannot use', async (context) => {
    const { namespace, setDepth, waitForReplicas } = await sceneWithRedis(context);
    await namespace.apply(poolManifest(COUNTING));
    await namespace.apply(poolManifest({}, 'other'));
    const { template } = (await hasImage(namespace, 'shop:1')).spec;

    await namespace.apply(followerManifest('Deployment', COUNTING));
    await unready(namespace, 'SourceMissing');
    await setDepth('celery', 2);
    await namespace.patch(KIND, 'other', { spec: { queues: ['other'] } });
    expect((await waitForReplicas(2)).spec.template).toEqual(template);

    await namespace.patch(KIND, 'shop', { spec: { templateFrom: { name: 'other' } } });
    expect(await unready(namespace, 'SourceUnusable')).toContain('belong to pool "other"');

    await namespace.apply(sourceManifest('Deployment', withImage('shop:2')));
    const named = { ...COUNTING, worker: { container: 'worker' } };
    await namespace.apply(followerManifest('Deployment', named));
    await hasImage(namespace, 'shop:2');
    const containers = [{ ...WORKER, name: 'celery', image: 'shop:3' }];
    await namespace.apply(sourceManifest('Deployment', { containers }));
    expect(await unready(namespace, 'SourceUnusable')).toContain('to one of celery');
    await setDepth('celery', 4);
    expect((await waitForReplicas(4)).spec.template.spec.containers[0].image).toBe('shop:2');

    await namespace.apply(poolManifest(COUNTING));
    const { metadata } = await hasImage(namespace, 'shop:1');
    expect(metadata.annotations).not.toHaveProperty(['celery-operator.dev/followed-template']);
  });

  test("leaves the pods to a budget that covers them, and warns of the source's autoscaler", async (context) => {
    const { namespace } = await sceneWithRedis(context);
    const budget = (name: string, app: string) =>
      namespace.apply({
        kind: 'PodDisruptionBudget',
        metadata: { name },
        spec: { maxUnavailable: 1, selector: { matchLabels: { app } } },
      });
    const autoscaler = (name: string) =>
      namespace.apply({
        kind: 'HorizontalPodAutoscaler',
        metadata: { name },
        spec: {
          maxReplicas: 2,
          scaleTargetRef: { apiVersion: 'apps/v1', kind: 'Deployment', name },
        },
      });
    await Promise.all([budget('web', 'web'), autoscaler('web')]);
    await namespace.apply(sourceManifest('Deployment'));
    await namespace.apply(followerManifest('Deployment', COUNTING));
    await namespace.waitForObject('PodDisruptionBudget', 'shop');
    await warning(namespace, 'NoWarnings');

    await Promise.all([budget('chart', 'theirs'), autoscaler('theirs')]);
    await namespace.apply(sourceManifest('Deployment', withImage('shop:2')));
    expect(await warning(namespace, 'SourceHasAutoscaler')).toContain('Autoscaler "theirs"');
    await waitFor('ours to go', async () => !(await namespace.find('PodDisruptionBudget', 'shop')));
    await waitFor('the Event', async () =>
      (await namespace.events('shop')).some(({ message }) => message.includes('"chart" covers')),
    );

    // With no change of the source, this is seen by looking again.
    await namespace.delete('PodDisruptionBudget', 'chart');
    await namespace.delete('HorizontalPodAutoscaler', 'theirs');
    await namespace.waitForObject('PodDisruptionBudget', 'shop');
    await warning(namespace, 'NoWarnings');
  });

  test('follows a StatefulSet as charts write them, and says what differs', async (context) => {
    const { namespace } = await sceneWithRedis(context);
    const env = [
      { name: 'MODE', value: 'a' },
      { name: 'MODE', value: '$(MODE)b' },
    ];
    const claim = { accessModes: ['ReadWriteOnce'], resources: { requests: { storage: '1Gi' } } };
    const source = sourceManifest('StatefulSet', {
      containers: [{ ...WORKER, env, volumeMounts: [{ name: 'logs', mountPath: '/logs' }] }],
      pod: { terminationGracePeriodSeconds: 7200 },
      volumeClaimTemplates: [{ metadata: { name: 'logs' }, spec: claim }],
    });
    // Not by server-side apply, which refuses a repeated variable.
    const path = namespace.path('StatefulSet');
    await namespace.kube.request('POST', path, { apiVersion: 'apps/v1', ...source });
    await namespace.apply(followerManifest('StatefulSet'));
    await namespace.waitForCondition(KIND, 'shop');
    expect(await warning(namespace, 'EphemeralClaims')).toMatch(
      /\(logs\) become ephemeral.*set spec.shutdown.timeout to 7200s/,
    );
    const { volumes } = (await namespace.get('Deployment', 'shop')).spec.template.spec;
    expect(volumes[0]).toMatchObject({ ephemeral: { volumeClaimTemplate: { spec: claim } } });

    const agreed = { ignoreWarnings: ['EphemeralClaims'], shutdown: { timeout: '2h' } };
    await namespace.apply(followerManifest('StatefulSet', agreed));
    await warning(namespace, 'NoWarnings');
  });

  test('is refused with a template too, with neither, or under the name of its Deployment', async () => {
    const namespace = await freshNamespace();
    const templateFrom = { kind: 'Deployment', name: 'shop' };
    await expect(namespace.apply(poolManifest({ templateFrom }, 'a'))).rejects.toThrow(
      'template and templateFrom',
    );
    await expect(namespace.apply(poolManifest({ template: undefined }))).rejects.toThrow(
      'template and templateFrom',
    );
    await expect(namespace.apply(followerManifest('', { templateFrom }))).rejects.toThrow(
      'metadata.name must differ',
    );
    await namespace.apply(
      followerManifest('', { templateFrom: { ...templateFrom, kind: 'StatefulSet' } }),
    );
  });
});
