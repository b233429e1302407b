import { describe, expect, test } from 'vitest';
import { expectToHold } from '../../../rig/wait.ts';
import { startRedis } from '../../support/brokers/index.ts';
import { namespaceWithOperator } from '../../support/operator.ts';
import { freePort } from '../../support/ports.ts';
import { queueState, startFakePod } from '../fake-pod.ts';
import { brokerManifest, poolManifest, queueManifest } from '../manifests.ts';
import { sceneWithRedis } from '../scene.ts';

describe.concurrent('CeleryBroker', () => {
  test('follows its Secret from missing to wrong to right, and never shows it', async (context) => {
    const { namespace, operator } = await namespaceWithOperator(context, {
      args: ['--log-level=debug'],
    });
    await using redis = await startRedis({ password: 'planted-right' });
    const secret = (stringData: object) =>
      namespace.apply({ kind: 'Secret', metadata: { name: 'broker' }, stringData });
    const seen: string[] = [];
    const reach = async (reason: string) => {
      const { message } = await namespace.waitForCondition('CeleryBroker', 'default', { reason });
      seen.push(await namespace.describe());
      return message;
    };

    await namespace.apply(
      brokerManifest({ urlFrom: { secretKeyRef: { name: 'broker', key: 'url' } } }),
    );
    await namespace.apply(poolManifest());
    expect(await reach('SecretNotFound')).toContain('spec.urlFrom: Secret "broker" does not exist');
    await secret({ url: redis.url.replace('planted-right', 'planted-wrong') });
    await reach('AuthenticationFailed');
    await namespace.waitForCondition('CeleryWorkerPool', 'shop', {
      reason: 'BrokerAuthenticationFailed',
    });
    await secret({ url: redis.url });
    await reach('Connected');
    await namespace.waitForCondition('CeleryWorkerPool', 'shop');

    const deployment = JSON.stringify(await namespace.get('Deployment', 'shop'));
    expect(deployment).toContain('"secretKeyRef":{"name":"broker","key":"url"}');
    expect([...seen, deployment, operator.output(), await operator.metrics()].join()).not.toContain(
      'planted',
    );
  });

  test("one that is down holds its own pool's size, and no other pool up", async (context) => {
    const { namespace, redis, setDepth, waitForReplicas } = await sceneWithRedis(context);
    await using other = await startRedis();
    const scaling = { tasksPerReplica: 1, scaleDownAfter: '0s' };
    await namespace.apply(brokerManifest({ url: other.url }, 'other'));
    await namespace.apply(poolManifest({ scaling }));
    await setDepth('celery', 3);
    await waitForReplicas(3);

    await redis.kill();
    const { message } = await namespace.waitForCondition('CeleryWorkerPool', 'shop', {
      reason: 'BrokerUnreachable',
    });
    expect(message).toContain(`127.0.0.1:${redis.port}`);
    await namespace.apply(poolManifest({ broker: 'other', replicas: 2 }, 'other'));
    await waitForReplicas(2, 'other');
    const size = async () => (await namespace.get('Deployment', 'shop')).spec.replicas;
    await expectToHold('the size is 3', async () => (await size()) === 3, { forMs: 3000 });

    await redis.start();
    await setDepth('celery', 0);
    await waitForReplicas(0);
    await namespace.waitForCondition('CeleryWorkerPool', 'shop');
  });

  test('a Kafka that cannot be reached says so, and its pool of a fixed size runs but is not ready', async (context) => {
    const { namespace } = await namespaceWithOperator(context);
    await namespace.apply(
      brokerManifest({ url: `confluentkafka://127.0.0.1:${await freePort()}` }),
    );
    await namespace.apply(poolManifest({ replicas: 2 }));
    await namespace.waitForCondition('CeleryBroker', 'default', { reason: 'Unreachable' });
    const { spec } = await namespace.waitForObject('Deployment', 'shop');
    expect(spec.replicas).toBe(2);
    await startFakePod(context, namespace);
    await namespace.waitForCondition('CeleryWorkerPool', 'shop', {
      status: 'False',
      reason: 'BrokerUnreachable',
    });
  });

  test.for([
    ['mongodb://127.0.0.1:PORT', 'Stalled', 'UnsupportedTransport'],
    ['gcpubsub://projects/shop', 'Stalled', 'IdentityNotAllowed'],
  ])(
    '%s cannot be read and says so, and its pool runs at a fixed size',
    async ([url, type, cause], context) => {
      const { namespace } = await namespaceWithOperator(context);
      await namespace.apply(
        brokerManifest({ url: url!.replace('PORT', String(await freePort())) }),
      );
      await namespace.apply(poolManifest({ replicas: 2 }));
      await namespace.waitForCondition('CeleryBroker', 'default', { type, reason: cause });
      const { spec } = await namespace.waitForObject('Deployment', 'shop');
      expect(spec.replicas).toBe(2);
      await startFakePod(context, namespace);
      await namespace.waitForCondition('CeleryWorkerPool', 'shop');
      const reason = `Broker${cause}`;
      await namespace.waitForCondition('CeleryWorkerPool', 'shop', { type: 'Warning', reason });

      await namespace.apply(poolManifest());
      await namespace.waitForCondition('CeleryWorkerPool', 'shop', { status: 'False', reason });
    },
  );
});

describe.concurrent('CeleryQueue', () => {
  test('shows where its tasks are, and which pools take them', async (context) => {
    const { namespace, setDepth } = await sceneWithRedis(context);
    await namespace.apply(queueManifest('urgent', { name: 'emails.high' }));
    await namespace.apply(poolManifest({ queues: ['emails.high'] }));
    await setDepth('emails.high', 12);
    const due = [{ at: Date.now() + 3_600_000, count: 2 }];
    await startFakePod(context, namespace, {
      queues: [queueState('emails.high', { running: 4, reserved: 3, due })],
    });
    await namespace.waitForObject(
      'CeleryQueue',
      'urgent',
      ({ status }) => status?.running === 4 && status.ready === 12,
    );
    expect(await namespace.kubectl(['get', 'celery'])).toMatch(
      /urgent +True +12 +3 +4 +2 +false +\["shop"\]/,
    );
  });

  test('a second object for one queue has no effect until the first goes', async (context) => {
    const { namespace } = await sceneWithRedis(context);
    await namespace.apply(queueManifest('a', { name: 'q' }));
    await namespace.apply(queueManifest('b', { name: 'q' }));
    const { message } = await namespace.waitForCondition('CeleryQueue', 'b', {
      reason: 'Duplicate',
    });
    expect(message).toContain('CeleryQueue "a"');
    await namespace.delete('CeleryQueue', 'a');
    await namespace.waitForCondition('CeleryQueue', 'b');
  });
});
