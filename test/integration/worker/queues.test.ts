import { Redis } from 'ioredis';
import { describe, expect, test } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { BROKER_KINDS, sharedRabbitmq } from '../../support/brokers/index.ts';
import { sample } from '../../support/tiers.ts';
import { expectSurplusToBeHandedBack, waitForFreshState } from './scenarios.ts';
import { setStage } from './stage.ts';

describe.concurrent('queues', () => {
  test.for(sample(BROKER_KINDS, -1))(
    '16 long tasks spread over four pods on %s',
    async (broker) => {
      await using stage = await setStage({ broker });
      const ids = await stage.send('hold', { count: 16 });
      const pods = await Promise.all(
        [1, 2, 3, 4].map(() => stage.pod({ config: { concurrency: 4 } })),
      );
      await stage.ledger.waitForStarts(ids);
      for (const pod of pods) {
        await pod.waitForCounts({ running: 4 });
        expect(pod.counts()).toMatchObject({ received: 4, handedBack: 0 });
      }
      await stage.ledger.release();
      await stage.ledger.waitForEnds(ids);
      await stage.ledger.expectRanOnce(ids);
    },
  );

  test('prefetch adapts on a quorum queue', async () => {
    const settings = { task_default_queue_type: 'quorum' };
    await using stage = await setStage({ broker: 'rabbitmq', acksLate: true }, { settings });
    await expectSurplusToBeHandedBack(stage, await stage.pod());
  });

  test('a limited worker serves several backlogs in turn, and takes no surplus', async () => {
    await using stage = await setStage({ broker: 'rabbitmq' });
    const ids = [];
    for (const queue of ['a', 'b']) {
      ids.push(...(await stage.send('sleep', { queue, count: 4, args: [0.4] })));
    }
    const pod = await stage.pod({ config: { queues: ['a', 'b', 'empty'], concurrency: 1 } });
    const ends = await stage.ledger.waitForEnds(ids);
    expect(new Set(ends.slice(0, 4).map(({ queue }) => queue))).toEqual(new Set(['a', 'b']));
    await pod.waitForCounts({ finished: 8 });
    expect(pod.counts().received).toBeLessThanOrEqual(8 + pod.counts().handedBack);
    expect(pod.counts().handedBack).toBeLessThanOrEqual(1);
  });

  test('a limited worker fills its slots from any of its queues, and then takes no more', async () => {
    await using stage = await setStage({ broker: 'rabbitmq', acksLate: true });
    const queues = ['a', 'b', 'c', 'empty'];
    const pod = await stage.pod({ config: { queues, concurrency: 5 } });
    const ids = [];
    for (const queue of 'aabca') {
      ids.push(...(await stage.send('hold', { queue })));
      await stage.ledger.waitForStarts(ids);
    }
    for (const queue of 'abc') ids.push(...(await stage.send('sleep', { queue })));
    await waitForFreshState(pod);
    expect(pod.counts()).toMatchObject({ received: 5, handedBack: 0 });
    await stage.ledger.release();
    await stage.ledger.waitForEnds(ids);
    await stage.ledger.expectRanOnce(ids);
  });

  test.for(sample(BROKER_KINDS))('no message is handed back twice on %s', async (broker) => {
    await using stage = await setStage({ broker });
    const pod = await stage.pod({ config: { concurrency: 1 } });
    // ETA tasks take no slot when they arrive, so they all come due behind a full one.
    const ids = await stage.send('hold', { count: 4, countdown: 8 });
    await pod.waitForCounts({ running: 1, due: 0 });
    // They go only once another worker waits.
    const pods = [pod, await stage.pod({ config: { concurrency: 1 } })];
    await pod.waitForCounts({ running: 1, reserved: 0, due: 0, handedBack: 3 });
    await stage.ledger.release();
    await stage.ledger.waitForEnds(ids);
    const total = (count: 'finished' | 'handedBack') =>
      pods.reduce((sum, each) => sum + each.counts()[count], 0);
    await pod.waitForState('all to finish', () => total('finished') === 4);
    expect(total('handedBack')).toBe(3);
    await stage.ledger.expectRanOnce(ids);
  });

  test('a hand-back on Redis keeps order, priority and key prefix on an old kombu', async () => {
    const settings = { broker_transport_options: { global_keyprefix: 'shop:' } };
    await using stage = await setStage({ broker: 'redis', celery: '5.2' }, { settings });
    const config = { prefetch: 'App', concurrency: 1 } as const;
    const leaving = await stage.pod({ config });
    await stage.ledger.waitForStarts(await stage.send('hold'));
    const low = await stage.send('sleep', { count: 2, priority: 9 });
    const high = await stage.send('sleep', { count: 2 });
    await leaving.waitForCounts({ reserved: 4 });
    const behind = await stage.send('sleep');
    const removed = leaving.remove();
    await leaving.waitForCounts({ reserved: 0, handedBack: 4 });
    await stage.ledger.release();
    await removed;
    const redis = new Redis(stage.brokerUrl);
    const unacked = await redis.exists('shop:unacked', 'shop:unacked_index');
    redis.disconnect();
    expect(unacked).toBe(0);

    await stage.pod({ config });
    const starts = await stage.ledger.waitForStarts([...low, ...high, ...behind]);
    expect(starts.map(({ id }) => id)).toEqual([...high, ...behind, ...low]);
  });

  test("a worker's private queues stay open while it is full, and are not handed back", async () => {
    await using stage = await setStage({ broker: 'rabbitmq' });
    const pod = await stage.pod({
      app: 'ledger_app.variations',
      env: { LEDGER_VARIATIONS: 'broadcast' },
    });
    expect(pod.state().worker?.queues).toEqual(['celery']);
    await stage.send('hold', { count: 2 });
    await pod.waitForCounts({ running: 2 });
    await stage.runPython(
      '-c',
      'from ledger_app import app; from kombu import Exchange; app.send_task("sleep", exchange=Exchange("everyone", "fanout"), routing_key="all", declare=[])',
    );
    await pod.waitForCounts({ reserved: 1 });
    const removed = pod.remove();
    await pod.waitForPhase('Draining');
    await waitForFreshState(pod);
    await stage.ledger.release();
    await removed;
    expect(pod.counts()).toMatchObject({ finished: 3, handedBack: 0 });
    expect(pod.state().queues.map(({ name }) => name)).toEqual(['celery', 'everyone']);
  });

  test('a queue that is deleted while the worker is full is declared again', async () => {
    const rabbitmq = await sharedRabbitmq();
    await using vhost = await rabbitmq.createVhost();
    await using stage = await setStage({ broker: 'rabbitmq' }, { brokerUrl: vhost.url });
    const pod = await stage.pod();
    await stage.send('hold', { count: 2 });
    await pod.waitForCounts({ running: 2 });
    await rabbitmq.api('DELETE', `/queues/${vhost.name}/celery`);
    await stage.ledger.release();
    await waitFor('the queue', () => rabbitmq.api('GET', `/queues/${vhost.name}/celery`));
    await stage.ledger.waitForEnds(await stage.send('sleep'));
    expect(pod.faults()).toEqual([]);
  });
});
