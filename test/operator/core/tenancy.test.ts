import { Redis } from 'ioredis';
import { describe, expect, test } from 'vitest';
import { expectToHold, waitFor } from '../../../rig/wait.ts';
import { startRedis } from '../../support/brokers/index.ts';
import { freshNamespace, namespaceWithOperator } from '../../support/operator.ts';
import { queueState, startFakePod } from '../fake-pod.ts';
import { brokerManifest, poolManifest } from '../manifests.ts';
import { sceneWithRedis } from '../scene.ts';

describe.concurrent('tenants', () => {
  test("the same names in another namespace give nothing of this one's Secret, broker or pods", async (context) => {
    const other = await freshNamespace();
    const { namespace } = await namespaceWithOperator(context, {
      args: [`--namespace=${other.name}`],
    });
    await using redis = await startRedis({ password: 'planted' });
    const client = new Redis(redis.url);
    context.onTestFinished(() => client.disconnect());
    await client.lpush('celery', '{}', '{}', '{}');
    await namespace.apply({
      kind: 'Secret',
      metadata: { name: 'broker' },
      stringData: { url: redis.url },
    });
    for (const tenant of [namespace, other]) {
      await tenant.apply(
        brokerManifest({ urlFrom: { secretKeyRef: { name: 'broker', key: 'url' } } }),
      );
      await tenant.apply(poolManifest({ replicas: 2 }));
      await tenant.apply({ kind: 'CeleryQueue', metadata: { name: 'celery' }, spec: {} });
    }
    const pod = await startFakePod(context, namespace, {
      queues: [queueState('celery', { running: 2 })],
    });
    await namespace.waitForObject(
      'CeleryQueue',
      'celery',
      ({ status }) => status?.ready === 3 && status.running === 2,
    );
    const before = await namespace.get('Pod', pod.name);

    await other.waitForCondition('CeleryBroker', 'default', { reason: 'SecretNotFound' });
    // The address is no key to the connection that the operator already has to it.
    await other.apply(brokerManifest({ url: `redis://127.0.0.1:${redis.port}/0` }));
    await other.waitForCondition('CeleryQueue', 'celery', { reason: 'BrokerAuthenticationFailed' });
    const { status } = await other.get('CeleryQueue', 'celery');
    expect([status.ready, status.running]).toEqual([undefined, 0]);
    await other.patch('CeleryWorkerPool', 'shop', { spec: { replicas: 1 } });
    await other.waitForObject('Deployment', 'shop', ({ spec }) => spec.replicas === 1);
    expect(await namespace.get('Pod', pod.name)).toEqual(before);
  });

  test('an install with a selector lets other resources and their pods be', async (context) => {
    const { namespace, operator } = await sceneWithRedis(context, { args: ['--selector=shard=a'] });
    const label = (shard: string) => ({ metadata: { labels: { shard } } });
    await namespace.patch('CeleryBroker', 'default', label('a'));
    await namespace.apply(poolManifest({}, 'unlabelled'));
    await namespace.apply(poolManifest({ replicas: 1 }));
    await namespace.patch('CeleryWorkerPool', 'shop', label('a'));
    await namespace.waitForObject('Deployment', 'shop');
    await waitFor('its series', async () => (await operator.metrics()).includes('pool="shop"'));
    expect((await namespace.get('CeleryWorkerPool', 'unlabelled')).status).toBeUndefined();

    await namespace.patch('CeleryWorkerPool', 'shop', label('b'));
    await waitFor(
      'the pool to be let go',
      async () => !(await operator.metrics()).includes('pool="shop"'),
    );
    const pod = await startFakePod(context, namespace);
    await expectToHold('its pod is not called', () => pod.watchers().length === 0, { forMs: 2000 });
    await namespace.patch('CeleryWorkerPool', 'shop', label('a'));
    await waitFor('its pod to be called', () => pod.watchers().length === 1);
  });

  test('the operator serves nothing that writes', async (context) => {
    const { operator } = await namespaceWithOperator(context);
    for (const method of ['POST', 'PUT', 'DELETE']) {
      expect((await fetch(`${operator.url}/metrics`, { method })).status).toBe(405);
    }
  });
});
