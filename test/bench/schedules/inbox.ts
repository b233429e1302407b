import { connect } from 'amqplib';
import { Redis } from 'ioredis';
import { waitFor } from '../../../rig/wait.ts';
import type { BrokerKind } from '../../support/brokers/index.ts';

export type Inbox = Awaited<ReturnType<typeof openInbox>>;

/** Empties the queue `celery` as a worker would, and notes when each message came. */
export async function openInbox(kind: BrokerKind, url: string) {
  const arrivals: number[] = [];
  const close = await (kind === 'redis' ? popFromRedis : consumeFromRabbitmq)(url, (count) =>
    arrivals.push(...Array<number>(count).fill(Date.now())),
  );
  return {
    /** The arrival times of the first so many messages at or after a time. */
    waitFor(count: number, from: number, signal?: AbortSignal): Promise<number[]> {
      const check = () => {
        const found = arrivals.filter((time) => time >= from);
        return found.length >= count && found.slice(0, count);
      };
      return waitFor(`${count} messages`, check, { timeoutMs: 300_000, signal });
    },
    [Symbol.asyncDispose]: close,
  };
}

async function popFromRedis(url: string, arrived: (count: number) => void) {
  const redis = new Redis(url);
  let closed = false;
  const popping = (async () => {
    while (await redis.brpop('celery', 0)) {
      arrived(1);
      arrived((await redis.rpop('celery', 1000))?.length ?? 0);
    }
  })().catch((error) => {
    if (!closed) throw error;
  });
  return async () => {
    closed = true;
    redis.disconnect();
    await popping;
  };
}

async function consumeFromRabbitmq(url: string, arrived: (count: number) => void) {
  const connection = await connect(url, { noDelay: true });
  const channel = await connection.createChannel();
  await channel.assertQueue('celery');
  await channel.consume('celery', () => arrived(1), { noAck: true });
  return () => connection.close();
}
