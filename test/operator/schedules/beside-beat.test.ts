import { expect, test } from 'vitest';
import { startLedger } from '../../support/ledger.ts';
import { startApp, startWorker } from '../../support/worker.ts';
import { startFakePod } from '../fake-pod.ts';
import { poolManifest, WORKER } from '../manifests.ts';
import { workerWith } from '../queues/support.ts';
import { sceneWithRedis } from '../scene.ts';

test('pools at zero serve what a real celery beat sends', async (context) => {
  const [{ namespace, redis, waitForReplicas }, ledger] = await Promise.all([
    sceneWithRedis(context),
    startLedger(),
  ]);
  context.onTestFinished(ledger.dispose);
  const bothHave = (replicas: number) =>
    Promise.all(['shop', 'probeless'].map((name) => waitForReplicas(replicas, name)));

  // Neither lists its queues: one learns them from a worker, and the other has only its command.
  const spec = { queues: undefined, scaling: { scaleDownAfter: '1s', maxReplicas: 1 } };
  const template = { spec: { containers: [{ ...WORKER, args: ['-Q', 'mail'] }] } };
  await namespace.apply(poolManifest(spec));
  await namespace.apply(
    poolManifest({ ...spec, template, worker: { probe: 'Disabled' } }, 'probeless'),
  );
  await waitForReplicas(1);
  const pod = await startFakePod(context, namespace, { worker: workerWith({}, ['reports']) });
  await bothHave(0);
  await namespace.delete('Pod', pod.name, { gracePeriodSeconds: 0 });

  const entry = (options: object) => ({ task: 'sleep', schedule: 0.5, options });
  // With a priority, the task goes to another Redis list than the one of the queue's name.
  const beat_schedule = {
    a: entry({ queue: 'reports', priority: 6 }),
    b: entry({ queue: 'mail' }),
  };
  const command = '-m celery -A ledger_app beat --scheduler celery.beat:Scheduler'.split(' ');
  const beat = await startApp(command, { brokerUrl: redis.url, settings: { beat_schedule } });
  context.onTestFinished(async () => {
    await beat.kill();
  });
  await bothHave(1);
  await beat.kill();

  // There is no kubelet here, so one local worker stands for the two pods.
  const worker = await startWorker({ brokerUrl: redis.url, ledger, queues: ['reports', 'mail'] });
  context.onTestFinished(worker.dispose);
  await bothHave(0);
  const served = async () => new Set((await ledger.entries('end')).map(({ queue }) => queue));
  await expect.poll(served, { timeout: 30_000 }).toEqual(new Set(['reports', 'mail']));
});
