import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { expectToHold, waitFor } from '../../../rig/wait.ts';
import { CONFIG_VARIABLE, SIDECAR_ROUTES, STUCK_FILE } from '../../../src/protocol/pod.ts';
import { BROKER_KINDS, freshBroker } from '../../support/brokers/index.ts';
import { freePort } from '../../support/ports.ts';
import { IN_FULL, sample } from '../../support/tiers.ts';
import { startApp } from '../../support/worker.ts';
import { startProxy } from '../brokers/proxy.ts';
import { PROBE, type Pod } from './pod.ts';
import { expectToOutliveAnOutage } from './scenarios.ts';
import { setStage } from './stage.ts';

const isMarkedStuck = (pod: Pod) => existsSync(join(pod.directory, STUCK_FILE));
const variations = (names: string) => ({
  app: 'ledger_app.variations',
  env: { LEDGER_VARIATIONS: names },
});

describe.concurrent('health', () => {
  test('a killed sidecar costs no task, no drain and no count', async () => {
    await using stage = await setStage({ broker: 'redis' });
    const pod = await stage.pod();
    const running = await stage.send('hold');
    await stage.send('sleep', { count: 5 });
    await pod.waitForCounts({ running: 1, finished: 5 });
    const { instance } = pod.state();
    await pod.sidecar().kill();
    await stage.ledger.waitForEnds(await stage.send('sleep', { count: 5 }));
    await pod.requestDrain();
    await waitFor('the drain', () => pod.worker.output().includes('draining'));

    await pod.startSidecar();
    await pod.waitForPhase('Draining');
    await pod.waitForCounts({ running: 1, finished: 10 });
    expect(pod.state().instance).toBe(instance);
    const metrics = await (await fetch(pod.url + SIDECAR_ROUTES.metrics)).text();
    expect(metrics).toContain('_tasks_succeeded_total{name="sleep",queue_name="celery"} 10\n');
    expect(metrics).toContain('celery_worker_phase{phase="Draining"} 1\n');
    await stage.ledger.release();
    await pod.remove();
    await stage.ledger.expectRanOnce(running);
  });

  test.for(
    sample(
      [
        ['delivery.deliveries.Deliveries.add', 'reporting', 'redis'],
        ['delivery.totals.Totals.note_settled', 'reporting', 'rabbitmq'],
        ['policies.prefetch.AdaptivePrefetch.step', 'adaptivePrefetch', 'rabbitmq'],
        ['settings.settings.Settings.apply_to_worker', 'settings', 'redis'],
        ['policies.drain.Drain.step', 'drain', 'redis'],
      ],
      2,
    ),
  )('tasks keep running when %s throws', async ([hook, subject, broker]) => {
    await using stage = await setStage({ broker });
    const pod = await stage.pod({ ...variations(`break:${hook}`), wait: false });
    const ids = await stage.send('sleep', { count: 12 });
    await stage.ledger.waitForEnds(ids);
    const held = await stage.send('hold');
    await stage.ledger.waitForStarts(held);
    await waitFor('readiness', pod.isReady);
    const removed = pod.remove();
    await pod.waitForPhase('Draining');
    await pod.waitForState('the problem', () => pod.faults().length > 0);
    await stage.ledger.release();
    expect(await removed).toEqual({ code: 0, signal: null });
    await stage.ledger.expectRanOnce([...ids, ...held]);
    expect(pod.faults()).toEqual([{ code: 'HookFailed', subject, cause: 'ZeroDivisionError' }]);
  });

  test('a worker runs with a config that the probe cannot read', async () => {
    await using stage = await setStage({ broker: 'redis' });
    const pod = await stage.pod({ env: { [CONFIG_VARIABLE]: '{' }, wait: false });
    await stage.ledger.waitForEnds(await stage.send('sleep'));
    expect(pod.worker.output()).toContain('the worker runs without its probe');
    expect((await fetch(pod.url + SIDECAR_ROUTES.drained)).status).toBe(200);
  });

  test.for(sample(BROKER_KINDS, -1))(
    'a cancelled consumer is noticed and mended on %s',
    async (broker) => {
      await using stage = await setStage({ broker });
      const pod = await stage.pod({ config: { health: { mendAfterSeconds: 3 } } });
      const cancelled = stage.celery('control', 'cancel_consumer', 'celery');
      await pod.waitForPhase('NotConsuming');
      const backlog = await stage.send('sleep', { count: 3 });
      await stage.ledger.waitForEnds(backlog);
      await pod.waitForPhase('Consuming');
      await cancelled;
      await stage.ledger.expectRanOnce(backlog);
      expect(pod.state().worker?.queues).toEqual(['celery']);
    },
  );

  test('a worker that has silently stopped polling Redis reconnects', async () => {
    await using stage = await setStage({ broker: 'redis' });
    const pod = await stage.pod({ ...variations(''), config: { health: { mendAfterSeconds: 2 } } });
    await stage.runPython(
      '-c',
      'from ledger_app import app; app.control.broadcast("stop_polling")',
    );
    const ids = await stage.send('sleep', { count: 5, args: [1] });
    await waitFor('it to be noticed', () => pod.worker.output().includes('stopped fetching'));
    await stage.ledger.waitForEnds(ids);
    await stage.ledger.expectRanOnce(ids);
  });

  test.for(
    sample([
      { broker: 'rabbitmq', celery: '5.2' },
      { broker: 'redis', celery: '5.7' },
    ]),
  )('a running task stays in sight through an outage: %o', (variant) =>
    expectToOutliveAnOutage(variant),
  );

  test('a worker is stuck beside a reachable broker, and not in an outage', async () => {
    await using broker = await freshBroker('redis');
    using proxy = await startProxy(broker.url);
    await using stage = await setStage({ broker: 'redis' }, { brokerUrl: broker.url });
    const config = { health: { stuckAfterSeconds: 4 } };
    const pod = await stage.pod({ ...variations(''), brokerUrl: proxy.url, config });
    await stage.runPython('-c', 'from ledger_app import app; app.control.broadcast("block_loop")');
    await waitFor('the mark', () => isMarkedStuck(pod));
    expect(await pod.isReady()).toBe(false);

    proxy.stop();
    await waitFor('the mark to go', () => !isMarkedStuck(pod));
    await expectToHold('there is no mark', () => !isMarkedStuck(pod), { forMs: 8000 });

    await proxy.start();
    await waitFor('the mark', () => isMarkedStuck(pod));
    await pod.sidecar().kill();
    await waitFor("a dead sidecar's mark to go", () => !isMarkedStuck(pod));
  });

  test('a long task that holds the event loop is not stuck', async () => {
    await using stage = await setStage({ broker: 'redis', pool: 'solo' });
    const pod = await stage.pod({ config: { health: { stuckAfterSeconds: 4 } } });
    await stage.send('hold');
    await pod.waitForCounts({ running: 1 });
    const isWell = async () => !isMarkedStuck(pod) && (await pod.isReady());
    await expectToHold('it is ready and not stuck', isWell, { forMs: 8000 });
    expect(pod.state().phase).toBe('Consuming');
  });
});

describe("Celery's own tools", () => {
  test.runIf(IN_FULL)('inspect, control and Flower work, also during a drain', async () => {
    await using stage = await setStage({ broker: 'rabbitmq' }, { extras: ['flower'] });
    const pod = await stage.pod({ args: ['--task-events'] });
    const node = `celery@${pod.host}`;
    const ask = (...args: string[]) => stage.celery(...args, '--timeout=30', '-d', node);
    const port = await freePort();
    const flower = await startApp(
      [
        join(dirname(stage.python), 'celery'),
        '-A',
        'ledger_app',
        'flower',
        '--address=127.0.0.1',
        `--port=${port}`,
      ],
      { ...stage, env: { FLOWER_UNAUTHENTICATED_API: '1', PYTHONPATH: PROBE } },
    );
    onTestFinished(async () => {
      await flower.kill();
    });
    const fromFlower = async (path: string): Promise<any> =>
      (await fetch(`http://127.0.0.1:${port}/api/${path}`)).json();
    await waitFor(
      'Flower to see the worker',
      async () => (await fromFlower('workers?status=1'))[node],
      {
        timeoutMs: 90_000,
      },
    );

    const [revoked, kept] = await stage.send('hold', { count: 2 });
    await pod.waitForCounts({ running: 2 });
    expect(await ask('inspect', 'active_queues')).toContain("'name': 'celery'");
    expect(await ask('control', 'pool_grow', '1')).toContain('OK');
    await pod.waitForState('a third slot', (state) => state.worker?.slots === 3);
    expect(await ask('control', 'add_consumer', 'extra')).toContain('OK');
    await stage.ledger.waitForEnds(await stage.send('sleep', { queue: 'extra' }));

    const removed = pod.remove();
    await pod.waitForPhase('Draining');
    expect(await ask('inspect', 'active')).toContain(kept);
    await ask('control', 'terminate', 'SIGTERM', revoked!);
    await pod.waitForCounts({ running: 1 });
    await stage.ledger.release();
    await removed;
    await waitFor('Flower to see both ends', async () => {
      const tasks = await fromFlower('tasks');
      return tasks[kept!].state === 'SUCCESS' && tasks[revoked!].state === 'REVOKED';
    });
  });
});
