import { Redis } from 'ioredis';
import type { TestContext } from 'vitest';
import { startRedis } from '../support/brokers/index.ts';
import { namespaceWithOperator } from '../support/operator.ts';
import { brokerManifest } from './manifests.ts';

export type Scene = Awaited<ReturnType<typeof sceneWithRedis>>;

/** A namespace with an operator, and a Redis as its default broker. */
export async function sceneWithRedis(
  context: TestContext,
  options: Parameters<typeof namespaceWithOperator>[1] = {},
) {
  const [{ namespace, operator }, redis] = await Promise.all([
    namespaceWithOperator(context, options),
    startRedis(),
  ]);
  const client = new Redis(redis.url).on('error', () => {});
  context.onTestFinished(async () => {
    client.disconnect();
    await redis.dispose();
  });
  await namespace.apply(brokerManifest({ url: redis.url }));
  return {
    namespace,
    operator,
    redis,
    client,
    /** Makes the queue this deep. No worker runs here, so the messages need not be real. */
    setDepth: async (queue: string, depth: number) => {
      const transaction = client.multi().del(queue);
      if (depth > 0) transaction.lpush(queue, ...Array<string>(depth).fill('{}'));
      await transaction.exec();
    },
    waitForReplicas: (replicas: number, name = 'shop') =>
      namespace.waitForObject('Deployment', name, ({ spec }) => spec.replicas === replicas),
  };
}
