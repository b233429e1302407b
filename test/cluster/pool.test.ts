import { describe, expect, test } from 'vitest';
import { expectToHold } from '../../rig/wait.ts';
import { sharedRabbitmq } from '../support/brokers/index.ts';
import { startScenario } from '../support/cluster/scenario.ts';
import { IN_FULL } from '../support/tiers.ts';

describe.concurrent('a pool', () => {
  test('takes its size from kubectl scale, and from its work again once replicas is removed', async (context) => {
    const { applyPool, namespace } = await startScenario(context, { broker: 'redis', pods: 2 });
    const pool = await applyPool({ worker: { concurrency: 1 }, scaling: { scaleDownAfter: '2s' } });
    await pool.waitForCondition();

    await namespace.kubectl(['scale', 'cpool', pool.name, '--replicas=2']);
    await pool.waitForPods(2);
    await pool.waitForStatus(({ readyReplicas }) => readyReplicas === 2);
    const scale = await namespace.kube.request(
      'GET',
      namespace.path('CeleryWorkerPool', pool.name, 'scale'),
    );
    expect(scale.status.replicas).toBe(2);
    expect(await namespace.list('Pod', scale.status.selector)).toHaveLength(2);
    await expectToHold('idle pods stay', () => pool.sizes().at(-1) === 2, { forMs: 5000 });

    await pool.patch({ replicas: null });
    await pool.waitForPods(0);
    expect(pool.history()).toHaveLength(2);
  });

  test('counts a missing queue as empty without creating it, and wakes at its first task', async (context) => {
    const { applyPool, brokerUrl, producer, ledger } = await startScenario(context, {
      broker: 'rabbitmq',
      pods: 1,
    });
    const rabbitmq = await sharedRabbitmq();
    const queues = async () =>
      (await rabbitmq.api('GET', `/queues${new URL(brokerUrl).pathname}`))
        .map((queue: { name: string }) => queue.name)
        .filter((name: string) => !name.startsWith('celery-operator.'));
    const pool = await applyPool({ queues: ['reports'], worker: { concurrency: 1 } });
    await pool.waitForCondition();
    await expectToHold('there is no queue', async () => (await queues()).length === 0, {
      forMs: 3000,
    });
    expect(pool.sizes()).toEqual([0]);

    const ids = await producer.send('sleep', { queue: 'reports' });
    await ledger.waitForEnds(ids, { timeoutMs: 120_000 });
    await ledger.expectRanOnce(ids);
    expect(await queues()).toContain('reports');
    expect(pool.sizes()).toEqual([0, 1]);
  });

  test('counts every Redis priority list under a key prefix, by tasksPerReplica', async (context) => {
    const { applyPool, producer, ledger } = await startScenario(context, {
      broker: 'redis',
      pods: 2,
      transportOptions: { global_keyprefix: 'shop:' },
    });
    const ids: string[] = [];
    for (const priority of [0, 3, 6, 9]) ids.push(...(await producer.send('hold', { priority })));
    const pool = await applyPool({ worker: { concurrency: 1 }, scaling: { tasksPerReplica: 3 } });

    await pool.waitForPods(2);
    await ledger.release();
    await ledger.waitForEnds(ids);
    await ledger.expectRanOnce(ids);
    expect(Math.max(...pool.sizes())).toBe(2);
  });

  test.runIf(IN_FULL)(
    'is not changed by the same manifest, and puts back an edit of its Deployment',
    async (context) => {
      const { applyPool, namespace } = await startScenario(context, { broker: 'redis', pods: 1 });
      const options = { worker: { concurrency: 1 }, scaling: { minReplicas: 1 } };
      const pool = await applyPool(options);
      const pods = await pool.waitForPods(1);
      const { metadata, spec } = await namespace.get('Deployment', pool.name);

      await applyPool(options);
      const generation = async () =>
        (await namespace.get('Deployment', pool.name)).metadata.generation;
      await expectToHold(
        'it is unchanged',
        async () => (await generation()) === metadata.generation,
        { forMs: 3000 },
      );

      await namespace.patch('Deployment', pool.name, {
        spec: { minReadySeconds: 30, strategy: { rollingUpdate: { maxSurge: 7 } } },
      });
      await namespace.waitForObject(
        'Deployment',
        pool.name,
        (live) => live.spec.strategy.rollingUpdate.maxSurge !== 7 && !live.spec.minReadySeconds,
      );
      expect((await namespace.get('Deployment', pool.name)).spec).toEqual(spec);
      expect(pool.history().map(({ name }) => name)).toEqual(pods);
    },
  );
});
