// A feature that fails is taken out, and the worker goes on. The matrix renames every declared name.
import { describe, expect, test } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { declaredNames } from '../../../scripts/patch-table.ts';
import { sample } from '../../support/tiers.ts';
import { expectToWorkWithout } from './renames.ts';
import { setStage } from './stage.ts';

describe.concurrent('a worker runs its tasks once', () => {
  test.for(
    sample([
      ['_queue_cycle', 'redis'],
      ['_active_tags', 'rabbitmq'],
      ['on_task_request', 'redis'],
    ]),
  )('on a Celery without %s', async ([name, broker]) => {
    await using stage = await setStage({ broker });
    await expectToWorkWithout(
      stage,
      declaredNames().find((each) => each.name === name)!,
    );
  });

  test.for(
    sample([
      ['brokers.redis.fetch.Fetch.start', 'transport', 'redis', 'prefork'],
      ['brokers.rabbitmq.broker.RabbitMqBroker._take', 'adaptivePrefetch', 'rabbitmq', 'prefork'],
      ['delivery.admission.Admission._ask_policies', 'reporting', 'rabbitmq', 'prefork'],
      ['delivery.admission.Admission._ask_policies', 'reporting', 'redis', 'gevent'],
      ['delivery.intake.Intake.receive', 'reporting', 'redis', 'threads'],
      ['recovery.recorder.Recorder._begin', 'recovery', 'redis', 'prefork'],
      ['recovery.recorder.Recorder._begin', 'recovery', 'rabbitmq', 'threads'],
      ['health.rules.Mending.should_resume', 'health', 'redis', 'prefork'],
      ['policies.pause.Pause._leave', 'pause', 'rabbitmq', 'prefork'],
      ['shutdown.shutdown.Shutdown.begin', 'shutdown', 'redis', 'prefork'],
    ]),
  )('when %s begins to throw under a late-ack task', async ([name, subject, broker, pool]) => {
    await using stage = await setStage({ broker, pool, acksLate: true });
    const { ledger, send } = stage;
    const pod = await stage.pod({ app: 'ledger_app.variations', env: { LEDGER_VARIATIONS: '' } });
    const [held, later] = [await send('hold'), await send('sleep', { countdown: 6 })];
    await pod.waitForCounts({ running: 1, due: 1 });
    const broadcast = `app.control.broadcast("break_probe", {"name": "${name}"})`;
    await stage.runPython('-c', `from ledger_app import app; ${broadcast}`);
    await waitFor('the fault', () => pod.worker.output().includes('app: broke'));
    const ids = [...later, ...(await send('sleep', { count: 12 }))];
    await ledger.waitForEnds(ids);
    await ledger.release();
    await ledger.waitForEnds(held);
    expect(await pod.remove()).toEqual({ code: 0, signal: null });
    expect(pod.faults()).toEqual([{ code: 'HookFailed', subject, cause: 'ZeroDivisionError' }]);

    // A message whose ack was lost would come before this one.
    await stage.pod();
    await ledger.waitForEnds(await send('sleep'));
    await ledger.expectRanOnce([...held, ...ids]);
  });
});
