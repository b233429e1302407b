import { expect, test } from 'vitest';
import { startPod } from '../../integration/worker/pod.ts';
import { startLedger } from '../../support/ledger.ts';
import { startProducer } from '../../support/producer.ts';
import { freshNamespace } from '../../support/operator.ts';
import { queueState, registerPod, sidecarTokenOf, startFakePod } from '../fake-pod.ts';
import { brokerManifest, poolManifest, queueManifest } from '../manifests.ts';
import { sceneWithRedis } from '../scene.ts';
import { fateOf, sceneWithRabbitmq, waitForDirectives, workerWith } from './support.ts';

test.concurrent('each policy on RabbitMQ, where only the worker knows of a task in flight', async (context) => {
  const { namespace, url, publish, count } = await sceneWithRabbitmq(context);
  const policies = {
    retained: 'Retain',
    empty: 'DeleteIfEmpty',
    full: 'DeleteIfEmpty',
    doomed: 'Delete',
    celery: 'DeleteIfEmpty',
    dead: 'Delete',
  };
  for (const [name, deletionPolicy] of Object.entries(policies)) {
    await namespace.apply(queueManifest(name, { declare: {}, deletionPolicy }));
  }
  await namespace.apply(queueManifest('source', { declare: { deadLetterQueue: 'dead' } }));
  await namespace.apply(poolManifest({ replicas: 1 }));
  for (const name of Object.keys(policies)) {
    await namespace.waitForCondition('CeleryQueue', name, { reason: 'Declared' });
  }
  await Promise.all([publish('full'), publish('doomed')]);

  await using ledger = await startLedger();
  await using producer = await startProducer({ brokerUrl: url });
  // With its one slot full it has no consumer, so RabbitMQ shows an empty and unused queue.
  await using pod = await startPod({
    brokerUrl: url,
    ledger,
    acksLate: true,
    config: { concurrency: 1 },
    token: await sidecarTokenOf(namespace, 'shop'),
  });
  await registerPod(namespace, 'shop', pod.host, Number(new URL(pod.url).port));
  await producer.send('hold');
  await namespace.waitForObject(
    'CeleryQueue',
    'celery',
    ({ status }) => status.running === 1 && status.ready === 0,
  );

  for (const name of Object.keys(policies)) await namespace.delete('CeleryQueue', name);
  expect(await fateOf(namespace, 'empty')).toMatch(/^QueueDeleted/);
  expect(await fateOf(namespace, 'doomed')).toMatch(/^QueueDeleted/);
  expect(await fateOf(namespace, 'full')).toMatch(/^QueueKept.*still has tasks/);
  expect(await fateOf(namespace, 'celery')).toMatch(/^QueueKept.*still has tasks/);
  expect(await fateOf(namespace, 'dead')).toMatch(
    /^QueueKept.*"source" sends its dead letters there/,
  );
  const counts = await Promise.all(Object.keys(policies).map(count));
  expect(counts).toEqual([0, undefined, 1, undefined, 0, 0]);
});

test.concurrent('Delete waits for tasks in flight, and spares a queue that has another object', async (context) => {
  const { namespace, redis, client, setDepth } = await sceneWithRedis(context);
  await namespace.apply(brokerManifest({ url: redis.url }, 'alias'));
  await namespace.apply(queueManifest('shared', { deletionPolicy: 'Delete' }));
  await namespace.apply(queueManifest('twin', { name: 'shared', broker: 'alias' }));
  await namespace.apply(queueManifest('celery', { deletionPolicy: 'Delete' }));
  await namespace.apply(poolManifest({ replicas: 1 }));
  await Promise.all([setDepth('shared', 1), setDepth('celery', 3)]);
  const pod = await startFakePod(context, namespace, {
    worker: workerWith(),
    queues: [queueState('celery', { running: 1 })],
  });
  await namespace.waitForObject('CeleryQueue', 'celery', ({ status }) => status?.running === 1);
  await Promise.all(
    ['shared', 'twin'].map((name) => namespace.waitForCondition('CeleryQueue', name)),
  );

  await namespace.delete('CeleryQueue', 'shared');
  expect(await fateOf(namespace, 'shared')).toMatch(/^QueueKept.*"twin" stands for it too/);
  await namespace.delete('CeleryQueue', 'celery');
  const waiting = await namespace.waitForCondition('CeleryQueue', 'celery', { reason: 'Deleting' });
  expect(waiting.message).toContain(`pod ${pod.name} holds tasks`);
  await waitForDirectives(namespace, ({ paused }) => paused.includes('celery'));
  expect(await client.llen('celery')).toBe(3);

  pod.report({ worker: workerWith({ paused: ['celery'] }), queues: [] });
  expect(await fateOf(namespace, 'celery')).toMatch(/^QueueDeleted/);
  expect(await client.keys('*')).toEqual(['shared']);
});

test.concurrent("Delete spares a queue that another namespace's pool takes from", async (context) => {
  const other = await freshNamespace();
  const args = [`--namespace=${other.name}`];
  const { namespace, redis, client, setDepth } = await sceneWithRedis(context, { args });
  const alias = `redis://localhost:${redis.port}`;
  await other.apply(brokerManifest({ url: `${alias}/0` }));
  await other.apply(brokerManifest({ url: `${alias}/1` }, 'apart'));
  await other.apply(poolManifest({ queues: ['shared'] }));
  await other.apply(poolManifest({ broker: 'apart', queues: ['alone'] }, 'apart'));
  await Promise.all(['shop', 'apart'].map((pool) => other.waitForObject('Deployment', pool)));
  for (const name of ['shared', 'alone']) {
    await setDepth(name, 1);
    await namespace.apply(queueManifest(name, { deletionPolicy: 'Delete' }));
    await namespace.waitForObject('CeleryQueue', name, ({ metadata }) => metadata.finalizers);
    await namespace.delete('CeleryQueue', name);
  }
  expect(await fateOf(namespace, 'shared')).toMatch(
    /^QueueKept.*a pool in another namespace takes/,
  );
  expect(await fateOf(namespace, 'alone')).toMatch(/^QueueDeleted/);
  expect([await client.llen('shared'), await client.llen('alone')]).toEqual([1, 0]);
});

test.concurrent('a broker that is gone or down holds up no deletion', async (context) => {
  const { namespace, redis } = await sceneWithRedis(context);
  await namespace.apply(brokerManifest({ url: redis.url }, 'going'));
  const brokers = { down: 'default', orphan: 'going', changed: 'default' };
  for (const [name, broker] of Object.entries(brokers)) {
    await namespace.apply(queueManifest(name, { broker, deletionPolicy: 'Delete' }));
    await namespace.waitForObject('CeleryQueue', name, ({ metadata }) => metadata.finalizers);
  }
  await namespace.patch('CeleryQueue', 'changed', { spec: { deletionPolicy: 'Retain' } });
  await namespace.waitForObject('CeleryQueue', 'changed', ({ metadata }) => !metadata.finalizers);

  await redis.kill();
  await namespace.delete('CeleryQueue', 'down');
  // As when a namespace is deleted.
  await namespace.delete('CeleryBroker', 'going');
  await namespace.delete('CeleryQueue', 'orphan');
  expect(await fateOf(namespace, 'orphan')).toMatch(/^QueueKept.*"going" cannot delete it/);
  expect(await fateOf(namespace, 'down')).toMatch(/^QueueKept.*cannot reach/);
});
