// What reading depths costs the operator and the broker, at the broker's own poll interval.
import { setTimeout as delay } from 'node:timers/promises';
import { connect } from 'amqplib';
import type { Redis } from 'ioredis';
import { deliver, envelopes, redisWithClient } from '../../integration/brokers/redis-support.ts';
import { open } from '../../integration/brokers/support.ts';
import { startRabbitmq } from '../../support/brokers/index.ts';

const MEASURE_MS = 10_000;
const THOUSAND = Array.from({ length: 1000 }, (_, i) => `queue-${i}`);
const eta = Date.now() + 3_600_000;

/** Polls a new connection, so that the first reads, which do the scanning, are included. */
async function poll(url: string, queues: string[], forMs = MEASURE_MS) {
  await using broker = open(url);
  await broker.readDepths([]);
  const times: number[] = [];
  const start = performance.now();
  const cpuBefore = process.cpuUsage();
  while (performance.now() - start < forMs) {
    const readAt = performance.now();
    await broker.readDepths(queues);
    times.push(performance.now() - readAt);
    await delay(Math.max(broker.pollIntervalMs(queues.length) - times.at(-1)!, 0));
  }
  const { user, system } = process.cpuUsage(cpuBefore);
  times.sort((a, b) => a - b);
  return {
    'median read, ms': round(times[times.length >> 1]!),
    'longest read, ms': round(times.at(-1)!),
    'our CPU, %': round((user + system) / 10 / (performance.now() - start)),
  };
}

async function onRedis(
  queues: string[],
  fill: (client: Redis) => Promise<unknown>,
  forMs = MEASURE_MS,
) {
  await using redis = await redisWithClient({ config: ['appendonly no'] });
  const { client } = redis;
  const cpuSeconds = async () =>
    [...(await client.info('cpu')).matchAll(/^used_cpu_(?:sys|user):(.*)$/gm)].reduce(
      (sum, [, seconds]) => sum + Number(seconds),
      0,
    );
  await fill(client);
  await client.config('SET', 'slowlog-log-slower-than', '100', 'slowlog-max-len', '100000');
  await client.slowlog('RESET');
  const before = await cpuSeconds();
  const row = await poll(redis.url, queues, forMs);
  const used = (await cpuSeconds()) - before;
  const slow = (await client.slowlog('GET', '100000')) as [number, number, number][];
  return {
    ...row,
    "Redis's CPU, %": round((used * 100_000) / forMs),
    'longest command, ms': round(Math.max(100, ...slow.map((entry) => entry[2])) / 1000),
  };
}

async function times(count: number, action: () => Promise<unknown>): Promise<void> {
  for (let i = 0; i < count; i++) await action();
}

function round(value: number): number {
  return Math.round(value * 10) / 10;
}

const rows: Record<string, object> = {};
rows['Redis, 1,000 idle queues'] = await onRedis(THOUSAND, async () => {});
rows['Redis, 1,000 queues with work'] = await onRedis(THOUSAND, (client) =>
  Promise.all(THOUSAND.map((queue) => client.lpush(queue, ...envelopes(5)))),
);
rows['Redis, a million waiting'] = await onRedis(['celery'], (client) =>
  times(100, () => client.lpush('celery', ...envelopes(10_000))),
);
rows['Redis, a million ETA tasks'] = await onRedis(['celery'], (client) =>
  times(100, () => client.lpush('celery', ...envelopes(10_000, { eta }))),
);
rows['Redis, 200 ETA tasks of 1 MB'] = await onRedis(['celery'], (client) =>
  times(20, () => client.lpush('celery', ...envelopes(10, { eta, bodyBytes: 1_000_000 }))),
);
rows['Redis, 100,000 unacked'] = await onRedis(
  ['celery'],
  (client) => times(1000, () => deliver(client, 'celery', envelopes(100))),
  3 * MEASURE_MS,
);
{
  await using rabbitmq = await startRabbitmq();
  rows['RabbitMQ, 1,000 missing queues'] = await poll(rabbitmq.url, THOUSAND, 3 * MEASURE_MS);
  const connection = await connect(rabbitmq.url.replace(/\/$/, '%2F'));
  const channel = await connection.createChannel();
  for (const queue of THOUSAND) await channel.assertQueue(queue);
  await connection.close();
  rows['RabbitMQ, 1,000 idle queues'] = await poll(rabbitmq.url, THOUSAND, 2 * MEASURE_MS);
}
console.table(rows);
