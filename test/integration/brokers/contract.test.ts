// What every broker must do. A new one adds a row to contract-rows.ts.
import { randomUUID } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { buildTaskMessage } from '../../../src/celery/task-message.ts';
import { EMPTY_DEPTH } from '../../../src/protocol/queue-depth.ts';
import { startLedger } from '../../support/ledger.ts';
import { freePort } from '../../support/ports.ts';
import { startProducer } from '../../support/producer.ts';
import { startWorker } from '../../support/worker.ts';
import { appOf, BROKERS, having, reach, serverOf } from './contract-rows.ts';
import { startProxy } from './proxy.ts';
import { depthOf, depthsDuring, dueCount, edited, failureOf, waitForDepth } from './support.ts';

describe.concurrent.each(BROKERS.map((row) => ({ title: row.transport, ...row })))(
  '$title',
  (row) => {
    const { transport, start, oddName = 'émails.high', lacks } = row;
    /** Of a queue that exists. */
    const depth = (ready: number) => ({ ...EMPTY_DEPTH, ready, ...row.inEachDepth });

    test('counts what Celery sent to each queue, and takes nothing away', async () => {
      await using server = await start();
      await using ledger = await startLedger();
      await using producer = await startProducer(appOf(server));
      await using broker = reach(server);
      const queue = 'work';
      await waitForDepth(broker, {}, queue);

      const ids = await producer.send('sleep', { count: 7, queue });
      for (const priority of [1, 3, 7, 9])
        ids.push(...(await producer.send('sleep', { priority, queue })));
      await producer.send('noop', { count: 2, queue: oddName });
      await waitForDepth(broker, depth(2), oddName);
      await waitForDepth(broker, depth(11), queue);
      expect(Object.fromEntries(await broker.readDepths([queue, 'absent', oddName]))).toEqual({
        [queue]: depth(11),
        absent: EMPTY_DEPTH,
        [oddName]: depth(2),
      });
      expect(broker.transport).toBe(transport);

      await using worker = await startWorker({ ...appOf(server), ledger, queues: [queue] });
      await ledger.waitForEnds(ids);
      await worker.stop();
      await ledger.expectRanOnce(ids);
      await waitForDepth(broker, depth(0), queue);
    });

    test('sends a task that a worker runs, and says where it is meanwhile', async () => {
      await using server = await start();
      await using ledger = await startLedger();
      await using producer = await startProducer(appOf(server));
      await using broker = reach(server);
      const route = { queue: 'sent' };
      const first = await producer.send('sleep', route);
      await waitForDepth(broker, depth(1), route.queue);

      const id = randomUUID();
      const sending = {
        id,
        schedule: 'nightly',
        slot: new Date().toISOString(),
        sentAt: Date.now(),
      };
      const message = buildTaskMessage(
        { name: 'sleep', argsJson: '[0]', kwargsJson: '{}' },
        sending,
      );
      const publish = await broker.publisher.open(route);
      await publish(message, { series: id, position: 1 });
      await waitForDepth(broker, depth(2), route.queue);
      expect(await broker.publisher.locate(route, id)).toBe(
        lacks?.includes('Whereabouts') ? 'Perhaps' : 'Waiting',
      );

      await using worker = await startWorker({ ...appOf(server), ledger, queues: [route.queue] });
      await ledger.waitForEnds([...first, id]);
      await worker.stop();
      await ledger.expectRanOnce([...first, id]);
      expect(await broker.publisher.locate(route, id)).toBe(
        lacks?.includes('Whereabouts') ? 'Perhaps' : 'Gone',
      );
    });

    test('finds the one queue with work among 1,000, over a fixed number of named connections', async () => {
      await using server = await start();
      await using producer = await startProducer(appOf(server));
      using proxy = await startProxy(serverOf(server));
      await using broker = reach(server, proxy.url);
      const queues = Array.from({ length: 1000 }, (_, i) => `queue-${i}`);
      await producer.send('noop', { queue: 'queue-777', priority: 9 });
      await waitForDepth(broker, depth(1), 'queue-777');

      const depths = await broker.readDepths(queues);
      expect(queues.map((queue) => depths.get(queue))).toEqual(
        queues.map((queue) => (queue === 'queue-777' ? depth(1) : EMPTY_DEPTH)),
      );
      expect(proxy.traffic.accepted).toBe(row.connections ?? 1);
      expect(proxy.traffic.sent.includes('celery-operator')).toBe(!lacks?.includes('ClientName'));
    });

    test('is unknown while the broker is away, and recovers unaided', async () => {
      await using server = await start();
      using proxy = await startProxy(serverOf(server));
      await using broker = reach(server, proxy.url);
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
      using proxy = await startProxy(serverOf(server));
      await using broker = reach(server, proxy.url);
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
      using proxy = await startProxy(serverOf(server));
      await using broker = reach(server, proxy.url);
      const queues = Array.from({ length: 20 }, (_, i) => `queue-${i}`);

      const reasons = new Set<string>();
      for (let i = 0; i < 40; i++) {
        const cutting = new Promise((resolve) => setTimeout(resolve, i % 20)).then(proxy.cut);
        await broker.readDepths(queues).catch(({ reason }) => reasons.add(reason));
        await cutting;
      }
      expect([...reasons]).toEqual(['Unreachable']);
      await waitForDepth(broker, {});
      await waitFor(
        'no more connections than it uses',
        () => proxy.connections() <= (row.connections ?? 1),
      );
    });

    test('connects on first use, and never after it is closed', async () => {
      await using server = await start();
      using proxy = await startProxy(serverOf(server));
      const closedEarly = reach(server, proxy.url);
      const interrupted = failureOf(closedEarly);
      await closedEarly.close();
      await interrupted;

      const broker = reach(server, proxy.url);
      await depthOf(broker);
      await broker.close();
      await failureOf(broker);
      await waitFor('no connection', () => proxy.connections() === 0);
      expect(proxy.traffic.accepted).toBe(1);
    });
  },
);

describe.concurrent.each(having('Login'))('$transport', ({ start, overHttp }) => {
  test('names a wrong password without showing it, and 100 tries leak no connection', async () => {
    await using server = await start();
    using proxy = await startProxy(serverOf(server));
    await using broker = reach(server, proxy.url, 'hunter2');

    for (let i = 0; i < 100; i++) {
      const { reason, message } = await failureOf(broker);
      expect(reason).toBe('AuthenticationFailed');
      expect(message).toMatch(/refused the (user name or password|access key)/);
      expect(message + broker.address).not.toContain('hunter2');
    }
    expect(proxy.traffic.accepted).toBe(overHttp ? 1 : 100);
    await waitFor('no more connections', () => proxy.connections() === (overHttp ? 1 : 0));
  });
});

describe.concurrent.each(having('EtaCounts'))('$transport', ({ start }) => {
  test('never shows 1,000 tasks due in an hour as ready, even while they are sent', async () => {
    await using server = await start();
    await using producer = await startProducer(appOf(server));
    await using broker = reach(server);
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
    using first = await startProxy(serverOf(server));
    using second = await startProxy(serverOf(server));
    const dead = edited(server.url, { port: String(await freePort()) });
    await using broker = reach(server, [dead, first.url, second.url].join(';'));

    await depthOf(broker);
    expect([first.connections(), second.connections()]).toEqual([1, 0]);
    first.stop();
    await waitFor('the next URL', () => depthOf(broker).then(() => second.connections() === 1));
  });
});
