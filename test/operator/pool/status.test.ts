import { Redis } from 'ioredis';
import { describe, expect, test, type TestContext } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { startRedis } from '../../support/brokers/index.ts';
import { freshNamespace } from '../../support/operator.ts';
import { startLeader } from '../leader.ts';
import { brokerManifest, poolManifest } from '../manifests.ts';

const KIND = 'CeleryWorkerPool';

/** A ready pool at zero, with one pod for each task. */
async function startPool(context: TestContext) {
  const [namespace, redis] = await Promise.all([freshNamespace(), startRedis()]);
  const client = new Redis(redis.url);
  context.onTestFinished(async () => {
    client.disconnect();
    await redis.dispose();
  });
  const leader = await startLeader(context, namespace);
  await namespace.apply(brokerManifest({ url: redis.url }));
  await namespace.apply(poolManifest({ scaling: { tasksPerReplica: 1 } }));
  await namespace.waitForCondition(KIND, 'shop');
  return {
    namespace,
    leader,
    status: async () => (await namespace.get(KIND, 'shop')).status,
    async growTo(size: number) {
      while ((await client.llen('celery')) < size) await client.lpush('celery', '{}');
      await namespace.waitForObject('Deployment', 'shop', ({ spec }) => spec.replicas === size);
    },
  };
}

describe.concurrent("a pool's status", () => {
  test('holds up no decision while its write hangs, and then catches up', async (context) => {
    const { namespace, leader, status, growTo } = await startPool(context);
    const answer = Promise.withResolvers<void>();
    context.onTestFinished(() => answer.resolve());
    const written: number[] = [];
    leader.intercept(async ({ desiredReplicas }, write) => {
      written.push(desiredReplicas);
      await answer.promise;
      return write();
    }, KIND);

    await growTo(1);
    await waitFor('a write to hang', () => written.length > 0);
    await growTo(2);
    await growTo(3);
    expect((await status()).desiredReplicas).toBe(0);

    answer.resolve();
    await namespace.waitForObject(KIND, 'shop', (pool) => pool.status.desiredReplicas === 3);
    expect(written).not.toContain(2);
  });

  test('is written again after a failure, with no change to prompt it', async (context) => {
    const { namespace, leader, growTo } = await startPool(context);
    let failures = 0;
    leader.intercept((_status, write) => {
      return ++failures <= 6 ? Promise.reject(new Error('etcd is away')) : write();
    }, KIND);

    await growTo(1);
    await namespace.waitForObject(KIND, 'shop', (pool) => pool.status.desiredReplicas === 1);
    expect(failures).toBeGreaterThan(6);
  });

  test('is not taken for that of a later edit', async (context) => {
    const { namespace, leader, status, growTo } = await startPool(context);
    const answer = Promise.withResolvers<void>();
    context.onTestFinished(() => answer.resolve());
    const written: any[] = [];
    leader.intercept(async (next, write) => {
      written.push(next);
      await answer.promise;
      return write();
    }, KIND);

    await growTo(1);
    await waitFor('a write to hang', () => written.length > 0);
    await namespace.patch(KIND, 'shop', { spec: { replicas: 4 } });
    await namespace.waitForObject('Deployment', 'shop', ({ spec }) => spec.replicas === 4);
    answer.resolve();

    await namespace.waitForObject(KIND, 'shop', (pool) => pool.status.observedGeneration === 2);
    expect((await status()).desiredReplicas).toBe(4);
    for (const { observedGeneration, desiredReplicas } of written) {
      expect(observedGeneration).toBe(desiredReplicas === 4 ? 2 : 1);
    }
  });

  test('that still waits is written as the operator stops', async (context) => {
    const { leader, status, growTo } = await startPool(context);
    let failures = 0;
    leader.intercept(() => Promise.reject(new Error(`failure ${++failures}`)), KIND);
    await growTo(1);
    // By now the next try is seconds away.
    await waitFor('the retries to slow down', () => failures >= 8);

    leader.intercept((_status, write) => write(), KIND);
    await leader.stop();
    await waitFor('the last write', async () => (await status()).desiredReplicas === 1);
  });
});
