import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import type { TestContext } from 'vitest';
import { ROOT } from '../../../rig/paths.ts';
import type { Namespace } from '../kube/namespace.ts';

/** As in the example: a Service with no password. */
export async function startRedisIn(namespace: Namespace, { onTestFinished }: TestContext) {
  const input = readFileSync(join(ROOT, 'examples/shop/redis.yaml'), 'utf8');
  await namespace.kubectl(['apply', '-f', '-'], { input });
  await namespace.waitForObject('Deployment', 'redis', ({ status }) => status.readyReplicas, {
    timeoutMs: 240_000,
  });
  const [{ status }] = await namespace.list('Pod');
  const client = new Redis(6379, status.podIP).on('error', () => {});
  onTestFinished(() => client.disconnect());
  return { client, podIP: status.podIP as string };
}
