// What a death costs the tasks that it met, and those that it did not.
import { describe, expect, test } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { startProxy } from '../../integration/brokers/proxy.ts';
import { BROKER_KINDS } from '../../support/brokers/index.ts';
import { LOST, startLedger } from '../../support/ledger.ts';
import { IN_FULL, sample } from '../../support/tiers.ts';
import { ERRBACK } from './scenarios.ts';
import { KIND, PATIENTLY, startSite } from './site.ts';

describe.concurrent('after a death', () => {
  test.for(sample(BROKER_KINDS))(
    'its tasks run again together, and nothing else waits: %s',
    async (broker, context) => {
      const site = await startSite(context, { broker, acksLate: true });
      const { ledger } = site;
      const pod = await site.pod({ config: { concurrency: 6 } });
      const ids = await site.send('hold', { count: 4 });
      await ledger.waitForStarts(ids);
      await pod.worker.kill();
      const areAllRunning = async () => (await ledger.startsOf(ids)).every((runs) => runs === 2);
      await waitFor('all four to run again', areAllRunning, PATIENTLY);
      await ledger.waitForEnds(await site.send('sleep'));

      await ledger.release();
      await site.plainWorker();
      const gatherers = Object.values(await site.sendToBoth('crash_then_gather')).flat();
      await site.waitForResults(gatherers, 'SUCCESS');
      expect(await ledger.startsOf(gatherers)).toEqual([2, 2]);
    },
  );

  test.runIf(IN_FULL).for(BROKER_KINDS)(
    'a pod that is taken away counts against no task: %s',
    async (broker, context) => {
      const pool = { recovery: { onWorkerLost: 'Requeue', maxAttempts: 1 } };
      const site = await startSite(context, { broker }, { pool });
      const pod = await site.pod();
      const ids = await site.send('hold');
      await (broker === 'rabbitmq' ? pod.waitForCopies(1) : site.ledger.waitForStarts(ids));
      // Its loop has then had a turn, in which it acknowledged what it has a copy of.
      await site.ledger.waitForEnds(await site.send('sleep'));
      await pod.vanish();
      await site.ledger.release();
      await site.pod();
      await site.waitForResults(ids, 'SUCCESS');
      expect(await site.ledger.startsOf(ids)).toEqual([2]);
    },
  );

  test.runIf(IN_FULL).for(BROKER_KINDS)(
    'an early-ack task that is usually quick does not run again: %s',
    async (broker, context) => {
      const site = await startSite(context, { broker, pool: 'threads' });
      const { ledger } = site;
      await Promise.all([site.pod(), site.plainWorker()]);
      await ledger.release('mended');
      await ledger.waitForEnds(Object.values(await site.sendToBoth('crash', { count: 50 })).flat());
      const { probed, plain } = await site.sendToBoth('crash', {
        kwargs: { gate: 'shut', after: 0.03 },
      });
      await site.waitForResults(probed, LOST);
      await site.plainWorker();
      await ledger.waitForEnds(Object.values(await site.sendToBoth('sleep')).flat());
      expect(await ledger.startsOf([...probed, ...plain])).toEqual([1, 1]);
    },
  );

  test.for(sample(BROKER_KINDS, -1))(
    'an early-ack task that began before its worker could acknowledge it does not run again: %s',
    async (broker, context) => {
      const site = await startSite(context, { broker });
      const { ledger } = site;
      const hanging = {
        app: 'ledger_app.variations',
        env: { LEDGER_VARIATIONS: 'hangs_at_accept' },
      };
      const [pod, plainWorker] = await Promise.all([site.pod(hanging), site.plainWorker(hanging)]);
      const { probed, plain } = await site.sendToBoth('sleep');
      await ledger.waitForEnds([...probed, ...plain]);
      // There is no Event for a pod that went before it had told of any task.
      await pod.waitForState('the task', ({ running }) => running?.length === 1);
      await Promise.all([pod.vanish(), plainWorker.kill()]);
      await Promise.all([site.pod(), site.plainWorker(), site.waitForEvent('WorkerLost')]);
      await ledger.waitForEnds(Object.values(await site.sendToBoth('sleep')).flat());
      // On Redis the plain worker's comes again too, at its visibility timeout.
      expect(await ledger.startsOf([...probed, ...plain])).toEqual([1, broker === 'redis' ? 1 : 2]);
    },
  );

  test.for(sample(['killed', 'vanished'], -1))(
    'a failure is recorded once the result backend is back: %s',
    async (death, context) => {
      const results = await startLedger();
      context.onTestFinished(() => results.dispose());
      using proxy = await startProxy(results.url);
      const site = await startSite(
        context,
        { broker: 'redis' },
        { settings: { result_backend: proxy.url } },
      );
      const pod = await site.pod();
      const ids = await site.send('hold', { link_error: ERRBACK, expires: 5 });
      await pod.waitForCopies(1);
      proxy.stop();
      await (death === 'killed' ? pod.worker.kill() : pod.vanish().then(() => site.pod()));
      await site.namespace.waitForCondition(
        KIND,
        'shop',
        { type: 'Warning', reason: 'RecoveryFailing' },
        PATIENTLY,
      );

      await proxy.start();
      await results.waitForResults(ids, LOST);
      await site.namespace.waitForCondition(KIND, 'shop', { type: 'Warning', status: 'False' });
      expect((await site.ledger.notes()).map(({ what }) => what)).toEqual([
        'errback',
        'task_failure',
      ]);
    },
  );

  test.runIf(IN_FULL)(
    "task_retry_on_worker_lost holds as it does for a plain worker's child",
    async (context) => {
      const task_annotations = { crash: { default_retry_delay: 1, max_retries: 1 } };
      const settings = { task_retry_on_worker_lost: true, task_annotations };
      const site = await startSite(context, { broker: 'redis' }, { settings });
      await Promise.all([site.pod(), site.plainWorker()]);
      const probed = await site.send('crash');
      const plain = await site.send('crash', { queue: 'plain', kwargs: { what: 'child' } });
      await site.waitForResults([...probed, ...plain], LOST);
      expect(await site.ledger.startsOf([...probed, ...plain])).toEqual([2, 2]);
    },
  );
});
