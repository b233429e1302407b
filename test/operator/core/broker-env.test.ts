import { describe, expect, test } from 'vitest';
import { startRedis } from '../../support/brokers/index.ts';
import type { Namespace } from '../../support/kube/namespace.ts';
import { namespaceWithOperator } from '../../support/operator.ts';
import { startFakePod } from '../fake-pod.ts';
import { brokerManifest, poolManifest, WORKER } from '../manifests.ts';
import { sceneWithRedis } from '../scene.ts';

const password = { secretKeyRef: { name: 'redis', key: 'password' } };
const port = { configMapKeyRef: { name: 'redis', key: 'port' } };
const COMPOSED = {
  url: 'redis://shop:$(PASSWORD)@$(ADDRESS)/0',
  env: [
    { name: 'PASSWORD', valueFrom: password },
    { name: 'PORT', valueFrom: port },
    { name: 'ADDRESS', value: '127.0.0.1:$(PORT)' },
  ],
};

/** Has the operator read it at once. */
async function store(namespace: Namespace, kind: 'Secret' | 'ConfigMap', values: object) {
  const field = kind === 'Secret' ? 'stringData' : 'data';
  await namespace.apply({ kind, metadata: { name: 'redis' }, [field]: values });
  const annotations = { read: String(performance.now()) };
  await namespace.patch('CeleryBroker', 'default', { metadata: { annotations } });
}

describe.concurrent('a CeleryBroker', () => {
  test('composes its URL, gives workers the parts by reference, and rotates them', async (context) => {
    const { namespace, operator } = await namespaceWithOperator(context);
    await using redis = await startRedis({
      config: ['user shop on >planted-old >planted-new ~* +@all'],
    });
    const reach = async (reason: string) =>
      (await namespace.waitForCondition('CeleryBroker', 'default', { reason })).message;
    await namespace.apply(brokerManifest(COMPOSED));
    await namespace.apply(poolManifest());
    expect(await reach('SecretNotFound')).toContain('spec.env[0].valueFrom: Secret "redis"');
    await store(namespace, 'Secret', { password: 'planted-old' });
    expect(await reach('ConfigMapNotFound')).toContain('spec.env[1].valueFrom: ConfigMap "redis"');
    await store(namespace, 'ConfigMap', { port: String(redis.port) });
    await reach('Connected');
    await namespace.waitForCondition('CeleryWorkerPool', 'shop');
    const { template } = (await namespace.get('Deployment', 'shop')).spec;
    expect(template.spec.containers[0].env).toContainEqual({
      name: 'CELERY_OPERATOR_BROKER_PASSWORD',
      valueFrom: password,
    });

    // Each of these moves a piece of the password into another part of the URL.
    const seen: unknown[] = [];
    for (const broken of ['planted/x', '1/planted', '1?planted', '1#planted', 'a@planted/']) {
      const before = (await namespace.get('CeleryBroker', 'default')).status.secrets.fingerprint;
      await store(namespace, 'Secret', { password: broken });
      const { status } = await namespace.waitForObject(
        'CeleryBroker',
        'default',
        (broker) => broker.status.secrets.fingerprint !== before,
      );
      expect(status.conditions[0]).toMatchObject({
        status: 'False',
        message: expect.stringContaining('percent-encode'),
      });
      seen.push(status);
    }
    expect((await namespace.get('Deployment', 'shop')).spec.template).toEqual(template);

    await store(namespace, 'Secret', { password: 'planted-new' });
    const rolled = await namespace.waitForObject(
      'Deployment',
      'shop',
      ({ spec }) => spec.template.metadata.annotations['celery-operator.dev/secrets-rotated-at'],
    );
    expect(rolled.spec.template.spec).toEqual(template.spec);
    expect(
      JSON.stringify([seen, rolled, await namespace.events(), operator.output()]),
    ).not.toContain('planted');
  });

  test('names a variable that its URL lacks', async (context) => {
    const { namespace } = await namespaceWithOperator(context);
    await using redis = await startRedis({ password: 'right' });
    const url = `redis://:$(PASSWORD)@127.0.0.1:${redis.port}`;
    for (const [env, reason] of [
      [[{ name: 'OTHER', value: 'a' }], 'InvalidUrl'],
      [undefined, 'AuthenticationFailed'],
    ] as const) {
      await namespace.apply(brokerManifest({ url, env }));
      const { message } = await namespace.waitForCondition('CeleryBroker', 'default', { reason });
      expect(message).toContain('uses $(PASSWORD), which spec.env lacks');
    }
  });

  test("with configureWorkers: false, leaves the app's URL, and has a worker show that they agree", async (context) => {
    const { namespace, redis, waitForReplicas } = await sceneWithRedis(context);
    await namespace.apply(brokerManifest({ url: redis.url, configureWorkers: false }));
    await namespace.waitForCondition('CeleryBroker', 'default');
    const own = { name: 'CELERY_BROKER_URL', value: 'redis://elsewhere' };
    const template = { spec: { containers: [{ ...WORKER, env: [own] }] } };
    await namespace.apply(poolManifest({ template }));
    const { env } = (await waitForReplicas(1)).spec.template.spec.containers[0];
    expect(env.filter(({ name }: any) => name === own.name)).toEqual([own]);

    const setup = { paused: [], transport: 'redis', serverDigest: 'else' };
    await startFakePod(context, namespace, {
      worker: { celeryVersion: '5.7.0', pool: 'prefork', slots: 4, queues: ['celery'], setup },
    });
    const warning = { type: 'Warning', reason: 'OtherBroker' };
    const { message } = await namespace.waitForCondition('CeleryWorkerPool', 'shop', warning);
    expect(message).toContain('give it the URL that the app uses');
  });
});
