import { describe, expect, test } from 'vitest';
import { expectToHold, waitFor } from '../../../rig/wait.ts';
import { REPLAY_ANNOTATION } from '../../../src/api/pool-recovery.ts';
import { startOperator } from '../../support/operator.ts';
import { startFakePod } from '../fake-pod.ts';
import { poolManifest } from '../manifests.ts';
import { sceneWithRedis } from '../scene.ts';

const KIND = 'CeleryWorkerPool';
const worker = {
  celeryVersion: '5.7.0',
  pool: 'prefork',
  slots: 4,
  queues: ['events', 'mail'],
  stepQueues: ['events'],
};

describe.concurrent("a ConsumerStep's queue", () => {
  test.for([{ queues: undefined }, { queues: ['mail'] }])(
    'wakes one pod of a pool with the queues $queues, also after a restart',
    async ({ queues }, context) => {
      const { namespace, operator, setDepth, waitForReplicas } = await sceneWithRedis(context);
      await namespace.apply(
        poolManifest({ queues, replicas: 1, scaling: { scaleDownAfter: '1s' } }),
      );
      const { template } = (await waitForReplicas(1)).spec;
      const pod = await startFakePod(context, namespace, { worker });
      const { status } = await namespace.waitForObject(
        KIND,
        'shop',
        (pool) => pool.status?.learned?.stepQueues,
      );
      expect(status.queues).toEqual(['mail', 'events']);
      expect(status.learned.stepQueues).toEqual(['events']);
      expect(status.learned.workerQueues).toEqual(queues ? undefined : ['mail']);
      expect(status.learned.warnings).toBeUndefined();

      await namespace.patch(KIND, 'shop', { spec: { replicas: null } });
      await waitForReplicas(0);
      await namespace.delete('Pod', pod.name);
      await operator.stop();
      context.onTestFinished((await startOperator({ namespace })).dispose);

      await setDepth('events', 500);
      await waitForReplicas(1);
      const deployment = async () => (await namespace.get('Deployment', 'shop')).spec;
      await expectToHold('one pod', async () => (await deployment()).replicas === 1, {
        forMs: 3000,
      });
      await setDepth('events', 0);
      await waitForReplicas(0);
      // The worker's queues are in the template, so it has not been told to take this one.
      expect((await deployment()).template).toEqual(template);
    },
  );

  test('gets no notice, and is forgotten once the step has gone', async (context) => {
    const { namespace, client } = await sceneWithRedis(context);
    await namespace.apply(poolManifest({ queues: ['mail'], replicas: 1 }));
    const pod = await startFakePod(context, namespace, { worker });
    await namespace.waitForObject(KIND, 'shop', (pool) => pool.status?.learned?.stepQueues);

    await namespace.kubectl(['annotate', KIND, 'shop', `${REPLAY_ANNOTATION}={"queue":"events"}`]);
    await waitFor('the refusal', async () =>
      (await namespace.events('shop')).some(({ reason }) => reason === 'ReplayFailed'),
    );
    expect(await client.llen('events')).toBe(0);

    pod.report({ worker: { ...worker, queues: ['mail'], stepQueues: undefined } });
    const { status } = await namespace.waitForObject(
      KIND,
      'shop',
      (pool) => !pool.status.learned.stepQueues,
    );
    expect(status.queues).toEqual(['mail']);
  });
});
