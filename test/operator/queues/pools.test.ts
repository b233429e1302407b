import { expect, test } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { REFRESH_ANNOTATION } from '../../../src/controllers/pool/volume-refresh.ts';
import { digestOf } from '../../../src/fleet/workers/digests.ts';
import { startFakePod } from '../fake-pod.ts';
import { poolManifest, queueManifest, WORKER } from '../manifests.ts';
import { sceneWithRedis } from '../scene.ts';
import { sceneWithRabbitmq, specHashOf, waitForDirectives, workerWith } from './support.ts';

const WARNING = { type: 'Warning', status: 'True' };
const NO_WARNING = { type: 'Warning', status: 'False' };

test.concurrent('a pause is passed on until workers confirm it, and is no demand', async (context) => {
  const { namespace, setDepth, waitForReplicas } = await sceneWithRedis(context);
  await setDepth('celery', 1);
  await namespace.apply(poolManifest({ scaling: { scaleDownAfter: '1s' } }));
  await waitForReplicas(1);
  const pod = await startFakePod(context, namespace, { worker: workerWith() });
  await namespace.waitForObject(
    'CeleryWorkerPool',
    'shop',
    ({ status }) => status.learned.slotsPerReplica === 4,
  );
  const hash = await specHashOf(namespace);

  await namespace.apply(queueManifest('celery', { paused: true }));
  await namespace.waitForCondition('CeleryQueue', 'celery', { reason: 'Pausing' });
  await waitForDirectives(namespace, ({ paused }) => paused.join() === 'celery');
  const refreshes = new Set<string>();
  await namespace.waitForObject('Pod', pod.name, ({ metadata }) => {
    const at = metadata.annotations[REFRESH_ANNOTATION];
    return at && refreshes.add(at).size === 2;
  });
  pod.report({ worker: workerWith({ paused: ['celery'] }) });
  await namespace.waitForCondition('CeleryQueue', 'celery', { reason: 'Paused', status: 'True' });
  await waitForReplicas(0);
  await namespace.waitForObject('CeleryWorkerPool', 'shop', ({ status }) =>
    status.reason.endsWith('paused: celery'),
  );

  await namespace.delete('ConfigMap', 'shop-celery-queues');
  await waitForDirectives(namespace, ({ paused }) => paused.join() === 'celery');
  await namespace.apply(queueManifest('celery', { paused: false }));
  await waitForReplicas(1);
  await waitForDirectives(namespace, ({ paused }) => paused.length === 0);
  expect(await specHashOf(namespace)).toBe(hash);
});

test.concurrent('warnings outlast their pod, and go with their cause', async (context) => {
  const { namespace } = await sceneWithRedis(context);
  const warning = (wanted: object) =>
    namespace.waitForCondition('CeleryWorkerPool', 'shop', wanted);
  const schedule = (name: string) =>
    namespace.apply({
      kind: 'CelerySchedule',
      metadata: { name: 'nightly' },
      spec: { at: '2999-01-01T00:00:00Z', task: { name } },
    });
  await namespace.apply(poolManifest());
  const worker = workerWith({ ackTimeoutSeconds: 43_200, taskDigests: digestOf('reports.build') });
  const problems = [
    { code: 'BeyondVisibilityTimeout', subject: 'runtime' },
    { code: 'OptionOnlyInApp', subject: 'text from the pod' },
    { code: 'AppDefinitionDiffers', subject: 'text from the pod' },
  ] as const;
  const first = await startFakePod(context, namespace, { worker, problems: [...problems] });
  const found = await warning({ ...WARNING, reason: 'BeyondVisibilityTimeout' });
  expect(found.message).toMatch(/^A task with acks_late has run .* timeout of 12h, .* early$/);

  await namespace.delete('Pod', first.name, { gracePeriodSeconds: 0 });
  const second = await startFakePod(context, namespace, { worker: { ...worker, slots: 2 } });
  await namespace.waitForObject(
    'CeleryWorkerPool',
    'shop',
    ({ status }) => status.learned.slotsPerReplica === 2,
  );
  await namespace.delete('Pod', second.name, { gracePeriodSeconds: 0 });
  await namespace.waitForObject('CeleryWorkerPool', 'shop', ({ status }) => status.replicas === 0);
  expect(await warning(WARNING)).toEqual(found);

  await namespace.patch('CeleryWorkerPool', 'shop', {
    spec: { ignoreWarnings: ['BeyondVisibilityTimeout'] },
  });
  await warning(NO_WARNING);
  await schedule('reports.biuld');
  expect((await warning({ ...WARNING, reason: 'TaskNotRegistered' })).message).toContain('nightly');
  const onSchedule = await namespace.waitForCondition('CelerySchedule', 'nightly', WARNING);
  expect(onSchedule.message).toContain('pool shop have no task named reports.biuld');
  await schedule('reports.build');
  await warning(NO_WARNING);

  // A new image may have the task, and nothing is known of it until it runs.
  await schedule('reports.new');
  await namespace.waitForCondition('CelerySchedule', 'nightly', WARNING);
  const template = { spec: { containers: [{ ...WORKER, image: 'shop:2', args: ['-B'] }] } };
  await namespace.apply(poolManifest({ template }));
  await namespace.waitForObject(
    'CelerySchedule',
    'nightly',
    ({ status }) => status.conditions.length === 1,
  );
  await warning({ ...WARNING, reason: 'EmbeddedBeat' });
  await namespace.apply(poolManifest({ template, replicas: 1 }));
  await warning(NO_WARNING);
});

test.concurrent('tasks that wait with no pool are reported on their queue and schedule', async (context) => {
  const { namespace, setDepth } = await sceneWithRedis(context);
  await Promise.all([setDepth('jobs', 1), setDepth('held', 1)]);
  await namespace.apply(queueManifest('held', { paused: true }));
  await namespace.apply(queueManifest('jobs'));
  await namespace.apply(queueManifest('idle'));
  const spec = { every: '1s', task: { name: 'ping', queue: 'pings' } };
  await namespace.apply({ kind: 'CelerySchedule', metadata: { name: 'ping' }, spec });
  await namespace.waitForCondition('CeleryQueue', 'jobs', { ...WARNING, reason: 'NoPool' });
  await namespace.waitForCondition('CelerySchedule', 'ping', { ...WARNING, reason: 'NoPool' });
  for (const name of ['held', 'idle'])
    await namespace.waitForCondition('CeleryQueue', name, NO_WARNING);

  await namespace.apply({
    kind: 'ConfigMap',
    metadata: { name: 'shop-celery-queues' },
    data: { mine: 'yes' },
  });
  await namespace.apply(poolManifest({ queues: ['jobs', 'pings', 'held'] }));
  await namespace.waitForCondition('CeleryQueue', 'jobs', NO_WARNING);
  await namespace.waitForObject(
    'CelerySchedule',
    'ping',
    ({ status }) => status.conditions.length === 1,
  );
  await namespace.waitForCondition('CeleryWorkerPool', 'shop', {
    ...WARNING,
    reason: 'QueuesNotDelivered',
  });
  expect((await namespace.get('ConfigMap', 'shop-celery-queues')).data).toEqual({ mine: 'yes' });

  await namespace.patch('CeleryWorkerPool', 'shop', { spec: { worker: { probe: 'Disabled' } } });
  await namespace.waitForCondition('CeleryQueue', 'held', {
    ...WARNING,
    reason: 'PoolWithoutProbe',
  });
});

test.concurrent('a running pool gets a new queue only once that has been declared', async (context) => {
  const { namespace, count } = await sceneWithRabbitmq(context);
  await namespace.apply(poolManifest({ replicas: 1 }));
  const before = await specHashOf(namespace);
  await namespace.apply(queueManifest('mail', { declare: { deadLetterQueue: 'dead' } }));
  await namespace.apply(poolManifest({ replicas: 2, queues: ['celery', 'mail'] }));
  await waitFor('the rollout', async () => (await specHashOf(namespace)) !== before, {
    intervalMs: 10,
  });
  expect([await count('mail'), await count('dead')]).toEqual([0, 0]);
  const { data } = await namespace.get('ConfigMap', 'shop-celery-queues');
  expect(data['queues.json']).toContain('x-dead-letter-routing-key');
});
