import type { TestContext } from 'vitest';
import type { Kube, KubeObject } from '../../../rig/kube/client.ts';
import { poolManifest, WORKER } from '../manifests.ts';
import { sceneWithRedis } from '../scene.ts';
import { startNode, type NodeOptions } from './node.ts';

export const KIND = 'CeleryWorkerPool';

export type Site = Awaited<ReturnType<typeof startSite>>;

export function conditionOf({ status }: KubeObject, type: string): KubeObject {
  return status?.conditions?.find((condition: KubeObject) => condition.type === type);
}

/** An operator, a Redis and a stand-in node, where `kube` has Kubernetes' own controllers. */
export async function startSite(context: TestContext, kube: Kube, node: NodeOptions) {
  const scene = await sceneWithRedis(context, { kube });
  const { namespace, client } = scene;
  context.onTestFinished(await startNode(namespace, client, node));
  return {
    ...scene,
    /** It takes from the queue of its own name. */
    applyPool: (
      name: string,
      { image = 'shop:1', scaling = {}, ...spec }: Record<string, any> = {},
    ) => {
      const template = { spec: { containers: [{ ...WORKER, image }] } };
      const quickly = { scaleDownAfter: '2s', targetWait: '5s', ...scaling };
      return namespace.apply(
        poolManifest({ queues: [name], template, scaling: quickly, ...spec }, name),
      );
    },
    /** Each message is the time at which it was sent. */
    send: (queue: string, count: number) =>
      client.lpush(queue, ...Array<number>(count).fill(Date.now())),
    waitForCondition: (name: string, wanted?: Record<string, string>, timeoutMs = 60_000) =>
      namespace.waitForCondition(KIND, name, wanted, { timeoutMs, intervalMs: 500 }),
    waitForRest: (name: string) =>
      namespace.waitForObject(
        KIND,
        name,
        (pool) => {
          const { observedGeneration, replicas, desiredReplicas } = pool.status ?? {};
          const isReady = conditionOf(pool, 'Ready')?.status === 'True';
          return (
            observedGeneration === pool.metadata.generation &&
            isReady &&
            replicas + desiredReplicas === 0
          );
        },
        { timeoutMs: 120_000, intervalMs: 500 },
      ),
  };
}
