import { expect, test } from 'vitest';
import { open } from '../../integration/brokers/support.ts';
import { setStage } from '../../integration/worker/stage.ts';
import { freshZooKeeper, startZooKeeper } from '../../support/brokers/zookeeper.ts';
import { optionsFor } from './stage.ts';
import { expectToOutlastRestart, taskMessage } from './support.ts';

const PLACE = { series: 'nightly', position: 1 };

test.concurrent("a schedule's task takes its place by priority, among the app's own", async () => {
  await using root = await freshZooKeeper();
  await using stage = await setStage({ broker: 'redis', pool: 'solo' }, optionsFor(root));
  await using broker = open(root.url);
  const publish = await broker.publisher.open({ queue: 'celery' });
  const [low] = await stage.send('sleep', { priority: 1 });
  const middle = { ...taskMessage(), priority: 5 };
  await publish(middle, PLACE);
  const [high] = await stage.send('sleep', { priority: 9 });
  const huge = taskMessage(JSON.stringify(['x'.repeat(800_000)]));
  await expect(publish(huge, PLACE)).rejects.toMatchObject({
    reason: 'Refused',
    mayHaveArrived: false,
  });

  await stage.pod();
  await stage.ledger.waitForEnds(3);
  expect((await stage.ledger.entries('start')).map(({ id }) => id)).toEqual([high, middle.id, low]);
});

test.concurrent('a worker outlasts a restart of the server', async () => {
  await using server = await startZooKeeper();
  await using stage = await setStage({ broker: 'redis', acksLate: true }, optionsFor(server));
  await expectToOutlastRestart(stage, server);
});
