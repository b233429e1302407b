import { Redis } from 'ioredis';
import { expect, test } from 'vitest';
import { expectToHold, waitFor } from '../../../rig/wait.ts';
import { sample } from '../../support/tiers.ts';
import { expectPauseToHoldAndEnd, waitForPaused } from './pause.ts';
import { setQueueStage } from './stage.ts';

const BROKERS = ['redis', 'rabbitmq'] as const;

test.concurrent.for(sample(BROKERS))(
  'a pause hands back what waits, and ends with no restart: %s',
  (broker) => expectPauseToHoldAndEnd({ broker }),
);

test.concurrent.for(sample(BROKERS, -1))(
  'a worker that starts during a pause takes nothing: %s',
  async (broker) => {
    await using stage = await setQueueStage({ broker, acksLate: true });
    const { ledger } = stage;
    stage.pause('celery');
    const ids = await stage.send('sleep', { count: 3 });
    const pod = await stage.pod();
    await waitForPaused(pod, 'celery');
    await expectToHold('no delivery', () => pod.counts().received === 0, { forMs: 1500 });
    expect(await pod.isReady()).toBe(true);

    // Pauses that fall among deliveries neither lose nor repeat one.
    const steady = stage.steady('sleep', { perSecond: 30, args: [0.02] });
    for (let round = 0; round < 3; round++) {
      const { finished } = pod.counts();
      stage.pause();
      await pod.waitForState('more tasks', () => pod.counts().finished > finished + 10);
      stage.pause('celery');
      await waitForPaused(pod, 'celery');
    }
    ids.push(...(await steady.stop()));
    stage.pause();
    await ledger.waitForEnds(ids);
    await ledger.expectRanOnce(ids);

    stage.pause('celery');
    await waitForPaused(pod, 'celery');
    expect(await pod.remove()).toMatchObject({ code: 0 });
  },
);

test.concurrent('a pause holds across a reconnect', async () => {
  await using stage = await setQueueStage({ broker: 'redis' });
  stage.pause('celery');
  const ids = await stage.send('sleep');
  const pod = await stage.pod({ config: { queues: ['celery', 'other'] } });
  const redis = new Redis(stage.brokerUrl);
  await redis.call('CLIENT', 'KILL', 'TYPE', 'normal').finally(() => redis.disconnect());
  await pod.waitForState('a reconnect', () => pod.worker.output().split('Connected to').length > 2);
  await stage.ledger.waitForEnds(await stage.send('sleep', { queue: 'other', count: 3 }));
  expect(await stage.hostsOf(ids)).toEqual([]);

  stage.pause();
  await stage.ledger.waitForEnds(ids);
});

test.concurrent('a file that cannot be read is reported, and the worker works', async () => {
  await using stage = await setQueueStage({ broker: 'redis' });
  stage.file.write('{"paused": [');
  const pod = await stage.pod();
  await stage.ledger.waitForEnds(await stage.send('sleep'));
  expect(pod.state().problems).toEqual([
    { code: 'HookFailed', subject: 'declare', cause: 'JSONDecodeError' },
    { code: 'HookFailed', subject: 'pause', cause: 'JSONDecodeError' },
  ]);
});

test.concurrent.for(sample(BROKERS))(
  "a ConsumerStep's queue is reported, and can be paused: %s",
  async (broker) => {
    await using stage = await setQueueStage({ broker });
    const pod = await stage.pod({
      app: 'ledger_app.variations',
      env: { LEDGER_VARIATIONS: 'step' },
    });
    await pod.waitForState('the queue', ({ worker }) => worker?.stepQueues);
    expect(pod.state().worker).toMatchObject({
      queues: ['celery', 'events'],
      stepQueues: ['events'],
    });
    stage.pause('events');
    await waitForPaused(pod, 'events');
    const [id] = await stage.send('sleep', { queue: 'events' });
    const isHandled = () => pod.worker.output().includes(`app: event ${id}`);
    await expectToHold('it waits', () => !isHandled(), { forMs: 2000 });
    stage.pause();
    await waitFor('the event', isHandled);
  },
);
