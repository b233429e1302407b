// What every broker must do. A new one adds a row to BROKERS.
import { describe, expect, test } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { EMPTY_DEPTH } from '../../../src/protocol/queue-depth.ts';
import { freshBroker, startRedis } from '../../support/brokers/index.ts';
import { startSqs } from '../../support/brokers/sqs.ts';
import { startLedger } from '../../support/ledger.ts';
import { freePort } from '../../support/ports.ts';
import { startProducer } from '../../support/producer.ts';
import { startWorker } from '../../support/worker.ts';
import { startProxy } from './proxy.ts';
import {
  depthOf,
  depthsDuring,
  dueCount,
  edited,
  failureOf,
  open,
  waitForDepth,
} from './support.ts';

type Ability = 'EtaCounts' | 'Failover';

interface Row {
  transport: string;
  title?: string;
  /** Gives an empty broker that asks for a password. */
  start: () => Promise<AsyncDisposable & { url: string; python?: string }>;
  /** The oddest name that a queue may have. */
  oddName?: string;
  /** Over HTTP each request logs in, and a refusal leaves the connection open. */
  overHttp?: boolean;
  lacks?: Ability[];
}

const BROKERS: Row[] = [
  { transport: 'redis', start: () => startRedis({ password: 'right-password' }) },
  { transport: 'rabbitmq', start: () => freshBroker('rabbitmq') },
  {
    transport: 'redis',
    title: 'Valkey',
    start: () => startRedis({ password: 'right-password', newest: true }),
  },
  {
    transport: 'rabbitmq',
    title: 'RabbitMQ 4',
    start: () => freshBroker('rabbitmq', true),
    lacks: ['EtaCounts'],
  },
  {
    transport: 'sqs',
    start: startSqs,
    oddName: 'e:mails.high',
    overHttp: true,
    lacks: ['EtaCounts', 'Failover'],
  },
];

describe.concurrent.each(BROKERS.map((row) => ({ title: row.transport, ...row })))(
  '$title',
  (row) => {
    const { transport, start, oddName = 'émails.high', overHttp } = row;

    test('counts what Celery sent to each queue, and takes nothing away', async () => {
      await using server = await start();
      await using ledger = await startLedger();
      await using producer = await startProducer({ brokerUrl: server.url, python: server.python });
      await using broker = open(server.url);
      await waitForDepth(broker, {});

      const ids = await producer.send('sleep', { count: 7 });
      for (const priority of [1, 3, 7, 9])
        ids.push(...(await producer.send('sleep', { priority })));
      await producer.send('noop', { count: 2, queue: oddName });
      await waitForDepth(broker, { ready: 11 });
      expect(Object.fromEntries(await broker.readDepths(['celery', 'absent', oddName]))).toEqual({
        celery: { ...EMPTY_DEPTH, ready: 11 },
        absent: EMPTY_DEPTH,
        [oddName]: { ...EMPTY_DEPTH, ready: 2 },
      });
      expect(broker.transport).toBe(transport);

      await using worker = await startWorker({
        brokerUrl: server.url,
        python: server.python,
        ledger,
      });
      await ledger.waitForEnds(ids);
      await worker.stop();
      await ledger.expectRanOnce(ids);
      await waitForDepth(broker, {});
    });

    test('finds the one queue with work among 1,000, over one named connection', async () => {
      await using server = await start();
      await using producer = await startProducer({ brokerUrl: server.url, python: server.python });
      using proxy = await startProxy(server.url);
      await using broker = open(proxy.url);
      const queues = Array.from({ length: 1000 }, (_, i) => `queue-${i}`);
      await producer.send('noop', { queue: 'queue-777', priority: 9 });

      const depths = await broker.readDepths(queues);
      expect(queues.map((queue) => depths.get(queue))).toEqual(
        queues.map((queue) => ({ ...EMPTY_DEPTH, ready: queue === 'queue-777' ? 1 : 0 })),
      );
      expect(proxy.traffic.accepted).toBe(1);
      expect(proxy.traffic.sent).toContain('celery-operator');
    });

    test('is unknown while the broker is away, and recovers unaided', async () => {
      await using server = await start();
      using proxy = await startProxy(server.url);
      await using broker = open(proxy.url);
      await depthOf(broker);

      proxy.stop();
      await failureOf(broker);
      for (const queues of [['celery'], []]) {
        expect(await failureOf(broker, queues)).toMatchObject({
          reason: 'Unreachable',
          message: expect.stringContaining(`127.0.0.1:${proxy.port}: connection refused`),
        });
      }
      await proxy.start();
      expect(await depthOf(broker)).toEqual(EMPTY_DEPTH);
    });

    test.each([[['celery']], [[]]])('notices a silent connection, reading %j', async (queues) => {
      await using server = await start();
      using proxy = await startProxy(server.url);
      await using broker = open(proxy.url);
      await broker.readDepths([]);

      proxy.silence();
      expect(await failureOf(broker, queues)).toMatchObject({
        reason: 'Unreachable',
        message: expect.stringContaining('no answer within'),
      });
      await waitFor('the dead connection to be closed', () => proxy.connections() === 0);
      await waitForDepth(broker, {});
    });

    test('outlives connections that are cut at any moment', async () => {
      await using server = await start();
      using proxy = await startProxy(server.url);
      await using broker = open(proxy.url);
      const queues = Array.from({ length: 20 }, (_, i) => `queue-${i}`);

      const reasons = new Set<string>();
      for (let i = 0; i < 40; i++) {
        const cutting = new Promise((resolve) => setTimeout(resolve, i % 20)).then(proxy.cut);
        await broker.readDepths(queues).catch(({ reason }) => reasons.add(reason));
        await cutting;
      }
      expect([...reasons]).toEqual(['Unreachable']);
      await waitForDepth(broker, {});
      await waitFor('one connection', () => proxy.connections() === 1);
    });

    test('names a wrong password without showing it, and 100 tries leak no connection', async () => {
      await using server = await start();
      using proxy = await startProxy(server.url);
      await using broker = open(edited(proxy.url, { password: 'hunter2' }));

      for (let i = 0; i < 100; i++) {
        const { reason, message } = await failureOf(broker);
        expect(reason).toBe('AuthenticationFailed');
        expect(message).toMatch(/refused the (user name or password|access key)/);
        expect(message + broker.address).not.toContain('hunter2');
      }
      expect(proxy.traffic.accepted).toBe(overHttp ? 1 : 100);
      await waitFor('no more connections', () => proxy.connections() === (overHttp ? 1 : 0));
    });

    test('connects on first use, and never after it is closed', async () => {
      await using server = await start();
      using proxy = await startProxy(server.url);
      const closedEarly = open(proxy.url);
      const interrupted = failureOf(closedEarly);
      await closedEarly.close();
      await interrupted;

      const broker = open(proxy.url);
      await depthOf(broker);
      await broker.close();
      await failureOf(broker);
      await waitFor('no connection', () => proxy.connections() === 0);
      expect(proxy.traffic.accepted).toBe(1);
    });
  },
);

function having(ability: Ability): Row[] {
  return BROKERS.filter(({ lacks }) => !lacks?.includes(ability));
}

describe.concurrent.each(having('EtaCounts'))('$transport', ({ start }) => {
  test('never shows 1,000 tasks due in an hour as ready, even while they are sent', async () => {
    await using server = await start();
    await using producer = await startProducer({ brokerUrl: server.url, python: server.python });
    await using broker = open(server.url);
    await producer.send('noop', { count: 3, countdown: 3600 });

    const seen = await depthsDuring(broker, producer.send('noop', { count: 997, countdown: 3600 }));
    const deferred = seen.map((depth) => dueCount(depth) + depth.probablyDeferred);
    expect(deferred.some((count) => count > 0 && count < 1000)).toBe(true);
    expect(deferred.at(-1)).toBe(1000);
    expect(Math.max(...seen.map(({ ready }) => ready))).toBe(0);
  });
});

describe.concurrent.each(having('Failover'))('$transport', ({ start }) => {
  test('moves along a failover list', async () => {
    await using server = await start();
    using first = await startProxy(server.url);
    using second = await startProxy(server.url);
    const dead = edited(server.url, { port: String(await freePort()) });
    await using broker = open([dead, first.url, second.url].join(';'));

    await depthOf(broker);
    expect([first.connections(), second.connections()]).toEqual([1, 0]);
    first.stop();
    await waitFor('the next URL', () => depthOf(broker).then(() => second.connections() === 1));
  });
});
