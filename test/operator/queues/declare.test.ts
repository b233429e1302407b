import { expect, test } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { validateObject } from '../../../src/cli/validate/object.ts';
import { startProducer } from '../../support/producer.ts';
import { poolManifest, queueManifest } from '../manifests.ts';
import { sceneWithRedis } from '../scene.ts';
import { fateOf, sceneWithRabbitmq, specHashOf, waitForDirectives } from './support.ts';

test.concurrent('workers get a declaration that RabbitMQ took, and never one that conflicts', async (context) => {
  const { namespace, channel, publish, count } = await sceneWithRabbitmq(context);
  await channel.assertQueue('celery', { maxPriority: 5 });
  await publish('celery');
  await namespace.apply(poolManifest());
  const undeclared = await specHashOf(namespace);

  await namespace.apply(queueManifest('celery', { declare: { maxPriority: 9 } }));
  const conflict = await namespace.waitForCondition('CeleryQueue', 'celery', {
    reason: 'Conflict',
  });
  expect(conflict.message).toContain('x-max-priority');
  expect(await specHashOf(namespace)).toBe(undeclared);

  await namespace.apply(queueManifest('celery', { declare: { maxPriority: 5 } }));
  await namespace.waitForCondition('CeleryQueue', 'celery', { reason: 'Declared' });
  await waitForDirectives(
    namespace,
    ({ definitions }) => definitions[0]?.arguments['x-max-priority'] === 5,
  );
  await waitFor('a rollout', async () => (await specHashOf(namespace)) !== undeclared);
  const declared = await specHashOf(namespace);

  await namespace.apply(queueManifest('celery', { declare: { type: 'Quorum' } }));
  await namespace.waitForCondition('CeleryQueue', 'celery', { reason: 'Conflict' });
  // A mistake that only the operator can see takes nothing away either.
  await namespace.apply(
    queueManifest('celery', { declare: { arguments: { 'x-max-priority': 5 } } }),
  );
  await namespace.waitForCondition('CeleryQueue', 'celery', { reason: 'InvalidSpec' });
  // Another pool's queue is passed on for tasks to send to, with no rollout.
  await namespace.apply(queueManifest('jobs', { declare: { deadLetterQueue: 'dead' } }));
  await namespace.apply(queueManifest('dead', { declare: { maxPriority: 2 } }));
  await waitForDirectives(namespace, ({ definitions }) => definitions.length === 3);
  await namespace.waitForCondition('CeleryQueue', 'dead', { reason: 'Declared' });
  await waitForDirectives(
    namespace,
    ({ definitions }) => definitions[0]?.arguments['x-max-priority'] === 5,
  );
  expect(await specHashOf(namespace)).toBe(declared);
  expect(await count('celery')).toBe(1);
  expect((await namespace.get('CeleryQueue', 'celery')).metadata.finalizers).toBeUndefined();
});

test.concurrent('a schedule sends to a broadcast through its exchange, and wakes no pool', async (context) => {
  const { namespace, channel, count } = await sceneWithRabbitmq(context);
  await namespace.apply(queueManifest('news', { declare: { type: 'Broadcast' } }));
  await namespace.waitForCondition('CeleryQueue', 'news', { reason: 'Declared' });
  await namespace.apply(poolManifest({ queues: ['news'] }));
  await channel.assertQueue('listener');
  await channel.bindQueue('listener', 'news', '');
  const spec = { every: '1s', task: { name: 'refresh', queue: 'news' } };
  await namespace.apply({ kind: 'CelerySchedule', metadata: { name: 'refresh' }, spec });
  await waitFor('two broadcasts', async () => (await count('listener'))! >= 2, {
    timeoutMs: 60_000,
  });
  expect((await namespace.waitForObject('Deployment', 'shop')).spec.replicas).toBe(0);
  expect(await count('news')).toBeUndefined();
});

test.concurrent('a pool stays at zero while a task is delayed, and wakes as it lands', async (context) => {
  const { namespace, url } = await sceneWithRabbitmq(context);
  const declare = {
    type: 'Quorum',
    exchange: { name: 'tasks', type: 'topic' },
    delayQueues: 'Classic',
  };
  await namespace.apply(queueManifest('celery', { declare }));
  await namespace.apply(poolManifest());
  const settings = {
    task_default_queue_type: 'quorum',
    task_default_exchange: 'tasks',
    task_default_exchange_type: 'topic',
  };
  await using producer = await startProducer({ brokerUrl: url, settings });
  await namespace.waitForCondition('CeleryQueue', 'celery', { reason: 'Declared' });
  const sentAt = Date.now();
  await producer.send('sleep', { countdown: 3 });
  await namespace.waitForObject('Deployment', 'shop', ({ spec }) => spec.replicas === 1);
  expect(Date.now() - sentAt).toBeGreaterThanOrEqual(3000);
});

test.concurrent('on Redis an old binding stays while tasks may return by it', async (context) => {
  const { namespace, client, setDepth } = await sceneWithRedis(context);
  const keys = async () =>
    (await client.smembers('_kombu.binding.jobs'))
      .map((member) => member.split('\x06')[0]!)
      .toSorted();
  const declare = (key: string) =>
    namespace.apply(
      queueManifest('jobs', {
        declare: { routingKeys: [key], maxPriority: 3 },
        deletionPolicy: 'Delete',
      }),
    );
  await setDepth('jobs', 1);
  await declare('old');
  const warning = await namespace.waitForCondition('CeleryQueue', 'jobs', {
    type: 'Warning',
    reason: 'NoEffect',
  });
  expect(warning.message).toContain('maxPriority');
  await declare('new');
  await namespace.waitForObject('CeleryQueue', 'jobs', ({ status }) => status.retiredBindings);
  expect(await keys()).toEqual(['new', 'old']);

  await setDepth('jobs', 0);
  await namespace.waitForObject('CeleryQueue', 'jobs', ({ status }) => !status.retiredBindings);
  expect(await keys()).toEqual(['new']);
  await namespace.delete('CeleryQueue', 'jobs');
  expect(await fateOf(namespace, 'jobs')).toMatch(/^QueueDeleted/);
  expect(await client.keys('*')).toEqual([]);

  const mistakes = [
    { declare: { type: 'Quorum', maxPriority: 3 } },
    { declare: { type: 'Broadcast', routingKeys: ['a'] } },
    { declare: { type: 'Broadcast', exchange: { type: 'topic' } } },
    { declare: { type: 'Broadcast' }, paused: true },
    { declare: { delayQueues: 'Quorum' } },
  ];
  for (const spec of mistakes) {
    const manifest = queueManifest('wrong', spec);
    const [problem] = validateObject({ apiVersion: 'celery-operator.dev/v1alpha1', ...manifest });
    await expect(namespace.apply(manifest)).rejects.toThrow(problem!.message);
  }
});
