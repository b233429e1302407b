import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { expectToHold } from '../../../rig/wait.ts';
import { expectPauseToHoldAndEnd, waitForPaused } from '../../integration/queues/pause.ts';
import { setQueueStage } from '../../integration/queues/stage.ts';
import { expectSlotsToComeAndGo } from '../../integration/worker/slot-scenarios.ts';
import { pythonFor, type Variant } from '../../integration/worker/stage.ts';
import {
  freshHubless,
  HUBLESS_KINDS,
  type HublessKind,
} from '../../support/brokers/fresh-hubless.ts';
import { HUBLESS_CLIENTS, type TestBroker } from '../../support/brokers/hubless.ts';
import { optionsFor } from './stage.ts';

type Cell = Omit<Variant, 'broker'> & { extras?: string[] };

const CELLS: Cell[] = [
  { pool: 'prefork', acksLate: false },
  { pool: 'prefork', acksLate: true },
  { pool: 'threads', acksLate: false },
  { pool: 'threads', acksLate: true },
  { pool: 'gevent', acksLate: true },
];

/** The first Celery whose kombu has the transport. */
const OLDEST: Record<HublessKind, Cell[]> = {
  pgmq: [{ celery: '5.6', acksLate: true }],
  kafka: [{ celery: '5.3', acksLate: true, extras: ['confluent-kafka'] }],
  pubsub: [{ celery: '5.5', acksLate: true, extras: ['kombu[gcpubsub]'] }],
  zookeeper: [{ celery: '5.2', acksLate: true, extras: ['kazoo'] }],
};

// On a busy machine, installing one would take all of a test's time.
beforeAll(async () => {
  for (const cell of [...CELLS, ...Object.values(OLDEST).flat()]) {
    await pythonFor(cell, cell.extras ?? HUBLESS_CLIENTS);
  }
}, 1_800_000);

describe.each(HUBLESS_KINDS)('on %s', (kind: HublessKind) => {
  let starting: Promise<TestBroker> | undefined;
  const server = () => (starting ??= freshHubless(kind));
  afterAll(async () => (await starting)?.[Symbol.asyncDispose]());

  /** With a queue of its own. */
  async function stageOf(cell: Cell, extras = HUBLESS_CLIENTS) {
    const queue = `jobs-${randomUUID().slice(0, 8)}`;
    const options = optionsFor(await server(), {}, { task_default_queue: queue });
    const stage = await setQueueStage({ broker: 'redis', ...cell }, { ...options, extras });
    return { ...stage, queue };
  }

  test.concurrent.for([...CELLS, ...OLDEST[kind]])(
    'a drain hands back what has not begun: %o',
    async ({ extras, ...cell }) => {
      await using stage = await stageOf(cell, extras);
      const { ledger, send, queue } = stage;
      const leaving = await stage.pod({ config: { prefetch: 'App' } });
      const later = await send('sleep', { count: 3, countdown: 25 });
      await leaving.waitForCounts({ due: 3 });
      const finished = await send('sleep', { count: 3 });
      await ledger.waitForEnds(finished);
      const running = await send('hold', { count: 2 });
      await ledger.waitForStarts(running);
      const waiting = await send('sleep', { count: 4 });
      await leaving.waitForCounts({ running: 2, reserved: 4, due: 3 });

      const removed = leaving.remove();
      await leaving.waitForCounts({ running: 2, reserved: 0, due: 0, handedBack: 7 });
      await ledger.release();
      expect(await removed).toEqual({ code: 0, signal: null });
      await stage.waitForReady(queue, kind === 'pgmq' ? 4 : 7);
      const next = await stage.pod();
      await ledger.waitForEnds([...waiting, ...later]);
      expect(await next.remove()).toEqual({ code: 0, signal: null });
      await ledger.expectRanOnce([...later, ...finished, ...running, ...waiting]);
      expect(await stage.depth(queue)).toMatchObject({ ready: 0, unacked: 0 });
      expect([...leaving.faults(), ...next.faults()]).toEqual([]);
    },
  );

  test.concurrent.for([...CELLS, { pool: 'solo', acksLate: true } as const])(
    'what the deadline cuts runs again: %o',
    async (cell) => {
      await using stage = await stageOf(cell);
      const { ledger, send } = stage;
      const shutdown = { timeoutSeconds: 2, onTimeout: 'Requeue' } as const;
      const leaving = await stage.pod({ config: { shutdown } });
      const ids = await send('hold', { count: stage.slots });
      await ledger.waitForStarts(ids);
      expect(await leaving.remove()).toEqual({ code: 0, signal: null });

      await ledger.release();
      await stage.pod();
      await ledger.waitForEnds(ids, { timeoutMs: 120_000 });
      const startedTwice = async () => expect(await ledger.startsOf(ids)).toEqual(ids.map(() => 2));
      await expectToHold('each started twice', startedTwice, { forMs: 2000 });
    },
  );

  test.concurrent('a full worker takes no more than it can start, and an idle queue holds up nothing', async () => {
    await using stage = await stageOf({});
    const { ledger, send, queue } = stage;
    const ids = await send('hold', { count: 8 });
    const pod = await stage.pod({ config: { queues: [`${queue}-idle`, queue] } });
    await pod.waitForCounts({ running: 2 });
    await stage.waitForReady(queue, 6);
    await expectToHold('it holds two', () => pod.counts().received === 2, { forMs: 2000 });
    ids.push(...(await send('sleep', { count: 300 })));
    await ledger.release();
    await ledger.waitForEnds(ids);
    await ledger.expectRanOnce(ids);
  });

  test.concurrent('a task that asks to be requeued runs again, and its neighbours do not', async () => {
    await using stage = await stageOf({ acksLate: true });
    const { ledger, send, queue } = stage;
    const pod = await stage.pod();
    const before = await send('hold');
    await ledger.waitForStarts(before);
    const requeued = await send('requeue_once');
    await send('reject');
    await send('retry_once');
    const after = await send('sleep');
    await ledger.waitForEnds([...requeued, ...after]);
    await pod.waitForCounts({ finished: 6 });
    await ledger.release();
    expect(await pod.remove()).toEqual({ code: 0, signal: null });
    expect(await ledger.startsOf([...before, ...requeued, ...after])).toEqual([1, 2, 1]);
    expect(await stage.depth(queue)).toMatchObject({ ready: 0, unacked: 0 });
  });

  test.concurrent('a green pool adds slots', async () =>
    expectSlotsToComeAndGo(
      { broker: 'redis', pool: 'gevent' },
      optionsFor(await server(), {}, { task_default_queue: 'growing' }),
    ));

  test.concurrent('a pause that ends under a running late-ack task strands nothing', async () => {
    await using stage = await stageOf({ acksLate: true });
    const { ledger, send, queue } = stage;
    const pod = await stage.pod({ config: { prefetch: 'App' } });
    const ids = await send('hold', { count: 5 });
    await pod.waitForCounts({ running: 2, reserved: 3 });
    stage.pause(queue);
    await waitForPaused(pod, queue);
    stage.pause();
    await pod.waitForCounts({ running: 2, reserved: 3, handedBack: 3 });
    await ledger.release();
    await ledger.waitForEnds(ids);
    await ledger.expectRanOnce(ids);
  });

  test.concurrent('a paused queue is given up, and taken up again', async () =>
    expectPauseToHoldAndEnd({ broker: 'redis' }, optionsFor(await server())));
});
