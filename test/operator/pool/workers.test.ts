import { describe, expect, test } from 'vitest';
import { expectToHold, waitFor } from '../../../rig/wait.ts';
import { queueState, startFakePod } from '../fake-pod.ts';
import { poolManifest, WORKER } from '../manifests.ts';
import { sceneWithRedis } from '../scene.ts';

const COST = 'controller.kubernetes.io/pod-deletion-cost';
const POLL = { timeout: 60_000 };
const worker = (queues: string[]) => ({
  celeryVersion: '5.7.0',
  pool: 'prefork',
  slots: 4,
  queues,
});

describe.concurrent('what workers report', () => {
  test('teaches a pool its queues, which it keeps at zero and learns again for a new template', async (context) => {
    const { namespace, setDepth, waitForReplicas } = await sceneWithRedis(context);
    const spec = { queues: undefined, scaling: { scaleDownAfter: '1s' } };
    await namespace.apply(poolManifest(spec));
    await waitForReplicas(1);
    await namespace.waitForCondition('CeleryWorkerPool', 'shop', { reason: 'LearningQueues' });
    const pod = await startFakePod(context, namespace, { worker: worker(['mail', 'video']) });
    await waitForReplicas(0);
    await namespace.delete('Pod', pod.name);

    await setDepth('video', 12);
    await waitForReplicas(3);
    await setDepth('video', 0);
    await waitForReplicas(0);
    expect((await namespace.get('CeleryWorkerPool', 'shop')).status.queues).toEqual([
      'mail',
      'video',
    ]);

    const template = { spec: { containers: [{ ...WORKER, image: 'shop:2' }] } };
    await namespace.apply(poolManifest({ ...spec, template }));
    await waitForReplicas(1);
  });

  test('keeps a busy pod, and has idle ones go first', async (context) => {
    const { namespace, waitForReplicas } = await sceneWithRedis(context);
    await namespace.apply(poolManifest({ replicas: 2, scaling: { scaleDownAfter: '1s' } }));
    const idle = await startFakePod(context, namespace);
    const busy = await startFakePod(context, namespace, {
      queues: [queueState('celery', { running: 1 })],
    });
    await waitFor(
      'both to be watched',
      () => idle.watchers().length + busy.watchers().length === 2,
    );
    await namespace.patch('CeleryWorkerPool', 'shop', { spec: { replicas: null } });
    await waitForReplicas(1);
    const cost = async (name: string) =>
      Number((await namespace.get('Pod', name)).metadata.annotations[COST] ?? 0);
    expect(await cost(busy.name)).toBeGreaterThan(await cost(idle.name));

    await namespace.delete('Pod', idle.name);
    const size = async () => (await namespace.get('Deployment', 'shop')).spec.replicas;
    await expectToHold('the busy pod is wanted', async () => (await size()) === 1, { forMs: 3000 });
    busy.report({ queues: [queueState('celery')] });
    await waitForReplicas(0);
  });

  test('becomes Events, once each, and warnings in our own words', async (context) => {
    const { namespace, operator } = await sceneWithRedis(context, { args: ['--log-level=debug'] });
    await namespace.apply(
      poolManifest({ replicas: 1, worker: { settings: { task_time_limt: 5 } } }),
    );
    const pod = await startFakePod(context, namespace, {
      problems: [
        { code: 'UnknownSetting', subject: 'task_time_limt' },
        { code: 'UnknownSetting', subject: 'planted' },
        { code: 'HookFailed', subject: 'planted' },
      ],
    });
    const { message } = await namespace.waitForCondition('CeleryWorkerPool', 'shop', {
      type: 'Warning',
      status: 'True',
    });
    expect(message).toBe(
      'worker.settings.task_time_limt is not a setting of this Celery; check its spelling',
    );

    // Nonsense ends the stream, and the operator calls again.
    for (const nonsense of ['planted\n', '{"version":"planted"}\n', 'planted'.repeat(100_000)]) {
      const stream = await waitFor('a stream', () => pod.watchers()[0]);
      pod.sendRaw(nonsense);
      await waitFor('a new stream', () => pod.watchers().some((other) => other !== stream));
    }

    const drain = { startedAt: Date.now(), running: 3, handedBack: 0, requeued: 0, abandoned: 0 };
    pod.report({ phase: 'Draining', drain });
    pod.report({ drain: { ...drain, handedBack: 2 } });
    pod.report({ phase: 'Drained', drain: { ...drain, requeued: 1, abandoned: 2 } });
    const drains = await waitFor('the Events', async () => {
      const events = (await namespace.events('shop')).filter((event) =>
        event.message.includes(pod.name),
      );
      return events.some(({ reason }) => reason === 'TasksAbandoned') && events;
    });
    expect(drains.map(({ reason, count }) => `${reason} ${count}`)).toEqual([
      'Draining 1',
      'TasksRequeued 1',
      'TasksAbandoned 1',
    ]);
    expect((await namespace.describe()) + operator.output()).not.toContain('planted');
  });

  test.for([
    ['its last counts come after it', { requeued: 1 }, 0, 'Failed', ['Draining', 'TasksRequeued']],
    ['its worker was killed', { interrupted: 1 }, 0, 'Failed', ['Draining', 'DrainInterrupted']],
    ['both containers were killed', {}, 1, 'Failed', ['Draining', 'DrainInterrupted']],
    ['its task ended in time', {}, 0, 'Failed', ['Draining']],
    ['it drained out of our sight', {}, 1, 'Succeeded', ['Draining']],
  ] as const)(
    'gives Events for a pod that has gone, when %s',
    async ([, counts, running, phase, expected], context) => {
      const { namespace, operator } = await sceneWithRedis(context);
      await namespace.apply(poolManifest({ replicas: 1 }));
      const drain = { startedAt: Date.now(), running: 1, handedBack: 0, requeued: 0, abandoned: 0 };
      const queues = [queueState('celery', { running: 1 })];
      const pod = await startFakePod(context, namespace, { phase: 'Draining', drain, queues });
      const reasons = async () =>
        (await namespace.events('shop'))
          .filter(({ message }) => message.startsWith(`Pod ${pod.name} `))
          .map(({ reason }) => reason);
      const knowsOfPods = (count: number) =>
        waitFor(`the operator to know of ${count} pods`, async () =>
          (await operator.metrics()).match(`celery_pool_replicas.state="ready".* ${count}\n`),
        );
      await context.expect.poll(reasons, POLL).toEqual(['Draining']);
      await knowsOfPods(1);

      await namespace.patchStatus('Pod', pod.name, { phase });
      await knowsOfPods(0);
      pod.report({ drain: { ...drain, ...counts }, queues: [queueState('celery', { running })] });
      for (const stream of pod.watchers()) stream.end();
      const asExpected = async () => expect(new Set(await reasons())).toEqual(new Set(expected));
      await waitFor('the Events', () => asExpected().then(() => true));
      await expectToHold('there are no more', asExpected, { forMs: 1000 });
    },
  );

  test('is done without, and said so, when the sidecars cannot be reached', async (context) => {
    const { namespace, setDepth, waitForReplicas } = await sceneWithRedis(context);
    await namespace.apply(poolManifest({ scaling: { minReplicas: 1, tasksPerReplica: 2 } }));
    (await startFakePod(context, namespace)).close();
    const { message } = await namespace.waitForCondition('CeleryWorkerPool', 'shop', {
      type: 'Warning',
      reason: 'SidecarsUnreachable',
    });
    expect(message).toContain('depth alone');
    await setDepth('celery', 8);
    await waitForReplicas(4);
  });

  test('is counted once for a queue that two pools share', async (context) => {
    const { namespace, setDepth } = await sceneWithRedis(context);
    for (const name of ['a', 'b']) {
      await namespace.apply(poolManifest({ scaling: { maxReplicas: 4 } }, name));
      await namespace.waitForCondition('CeleryWorkerPool', name);
    }
    await setDepth('celery', 6);
    const total = async () =>
      (await namespace.list('Deployment')).reduce((sum, { spec }) => sum + spec.replicas, 0);
    await waitFor('six pods', async () => (await total()) === 6);
    await expectToHold('there are six pods', async () => (await total()) === 6, { forMs: 2000 });
  });
});
