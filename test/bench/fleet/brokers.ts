import { randomUUID } from 'node:crypto';
import { connect } from 'amqplib';
import { Redis } from 'ioredis';
import { startRabbitmq, startRedis } from '../../support/brokers/index.ts';

export interface BenchBroker {
  url: string;
  port: number;
  publish(queue: string): Promise<unknown>;
  purge(queue: string): Promise<unknown>;
  dispose(): Promise<void>;
}

const BODY = '[[], {}, {}]';
const headers = (id: string) => ({ lang: 'py', task: 'noop', id, eta: null });

function envelope(queue: string, id: string): string {
  return JSON.stringify({
    body: btoa(BODY),
    'content-type': 'application/json',
    'content-encoding': 'utf-8',
    headers: headers(id),
    properties: {
      body_encoding: 'base64',
      delivery_tag: id,
      delivery_info: { exchange: '', routing_key: queue },
    },
  });
}

export async function benchRedis() {
  const server = await startRedis({ config: ['appendonly no'] });
  const redis = new Redis(server.url);
  const batch = (from: number) => Array.from({ length: 5000 }, (_, i) => `task-${from + i}`);
  return {
    url: server.url,
    port: server.port,
    publish: (queue: string) => redis.lpush(queue, envelope(queue, randomUUID())),
    purge: (queue: string) => redis.unlink(queue),

    async fill(queue: string, waiting: number, unacked: number): Promise<void> {
      for (let done = 0; done < waiting; done += 5000) {
        await redis.lpush(queue, ...batch(done).map((id) => envelope(queue, id)));
      }
      for (let done = 0; done < unacked; done += 5000) {
        const tags = batch(done);
        const now = Date.now() / 1000;
        await redis.hset(
          'unacked',
          ...tags.flatMap((tag) => [tag, `[${envelope(queue, tag)}, "", "${queue}"]`]),
        );
        await redis.zadd('unacked_index', ...tags.flatMap((tag, i) => [now + i / 1e6, tag]));
      }
    },

    /** Starts timing Redis's commands. The function returned gives the longest since, in ms. */
    async timeCommands(): Promise<() => Promise<number>> {
      await redis.config('SET', 'slowlog-log-slower-than', 100, 'slowlog-max-len', 100_000);
      await redis.slowlog('RESET');
      return async () => {
        const log = (await redis.slowlog('GET', -1)) as [number, number, number][];
        return log.reduce((longest, [, , micros]) => Math.max(longest, micros), 100) / 1000;
      };
    },

    async dispose(): Promise<void> {
      redis.disconnect();
      await server.dispose();
    },
  };
}

export async function benchRabbitmq() {
  const server = await startRabbitmq();
  const { url } = await server.createVhost();
  const connection = await connect(url, { noDelay: true });
  const channel = await connection.createChannel();
  return {
    url,
    port: server.port,
    async declare(queues: string[]) {
      for (const queue of queues) await channel.assertQueue(queue, { durable: true });
    },
    publish: async (queue: string) =>
      channel.sendToQueue(queue, Buffer.from(BODY), { headers: headers(randomUUID()) }),
    purge: (queue: string) => channel.purgeQueue(queue),
    async dispose() {
      await connection.close();
      await server.dispose();
    },
  };
}
