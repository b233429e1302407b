import { randomUUID } from 'node:crypto';
import { Redis } from 'ioredis';
import { startRedis } from '../../support/brokers/index.ts';
import type { RedisOptions } from '../../support/brokers/redis.ts';

/** A Redis with a client, for states that would take a real producer too long to make. */
export async function redisWithClient(options?: RedisOptions) {
  const server = await startRedis(options);
  const client = new Redis(server.url, { protocol: 2, enableReadyCheck: false });
  client.on('error', () => {});
  const dispose = async () => {
    client.disconnect();
    await server.dispose();
  };
  return { ...server, client, dispose, [Symbol.asyncDispose]: dispose };
}

/** A task as kombu stores it, cut down to what the readers look at. */
export function envelope({ eta, bodyBytes = 100 }: { eta?: number; bodyBytes?: number } = {}) {
  return JSON.stringify({
    body: 'A'.repeat(bodyBytes),
    headers: { task: 'noop', eta: eta === undefined ? null : new Date(eta).toISOString() },
    properties: { delivery_tag: randomUUID() },
  });
}

export function envelopes(count: number, options?: Parameters<typeof envelope>[0]): string[] {
  return Array.from({ length: count }, () => envelope(options));
}

/** Records messages as delivered to a worker, all at the same instant. */
export async function deliver(client: Redis, queue: string, messages: string[], at = Date.now()) {
  const entries = messages.map(
    (message) => [randomUUID(), `[${message}, "", "${queue}"]`] as const,
  );
  await client
    .multi()
    .hset('unacked', new Map(entries))
    .zadd('unacked_index', ...entries.flatMap(([tag]) => [at / 1000, tag]))
    .exec();
}
