import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { temporaryFolder } from '../../../rig/paths.ts';
import { run } from '../../../rig/processes.ts';
import { expectToHold, waitFor } from '../../../rig/wait.ts';
import { RUN_DIRECTORY_VARIABLE, SIDECAR_ROUTES } from '../../../src/protocol/pod.ts';
import { BROKER_KINDS, freshBroker } from '../../support/brokers/index.ts';
import { IN_FULL, sample } from '../../support/tiers.ts';
import { startProxy } from '../brokers/proxy.ts';
import type { Pod } from './pod.ts';
import { expectDeadlineToCut, expectDrainToSurviveBrokerLoss } from './scenarios.ts';
import { setStage } from './stage.ts';

const VARIATIONS = { app: 'ledger_app.variations', env: { LEDGER_VARIATIONS: '' } };

describe.concurrent('shutdown', () => {
  test.for(
    sample([
      { broker: 'redis', acksLate: false },
      { broker: 'rabbitmq', acksLate: true },
    ]),
  )('every task runs once while all pods are replaced: %o', async (variant) => {
    await using stage = await setStage(variant);
    let pods: Pod[] = await Promise.all([stage.pod(), stage.pod()]);
    const short = stage.steady('sleep', { perSecond: 15, args: [0.01] });
    const longer = stage.steady('sleep', { perSecond: 1, args: [1.5] });
    const all = [...pods];
    for (const how of ['rollout', 'deletion']) {
      await Promise.all(
        pods.map((pod) => pod.waitForState('work', () => pod.counts().finished > 9)),
      );
      const old = pods;
      if (how === 'rollout') pods = await Promise.all([stage.pod(), stage.pod()]);
      await Promise.all(old.map((pod) => pod.remove()));
      if (how === 'deletion') pods = [await stage.pod({ config: { concurrency: 6 } })];
      all.push(...pods);
    }
    const ids = [...(await short.stop()), ...(await longer.stop())];
    await stage.ledger.waitForEnds(ids, { timeoutMs: 120_000 });
    await pods[0]!.remove();
    await stage.ledger.expectRanOnce(ids);
    const counted = all.flatMap((pod) => pod.tasks()).reduce((sum, row) => sum + row.succeeded, 0);
    expect(counted).toBe(ids.length);
  });

  test.runIf(IN_FULL)('a drain longer than the AMQP heartbeat keeps its connection', async () => {
    const variant = { broker: 'rabbitmq', celery: '5.4', acksLate: true } as const;
    await using stage = await setStage(variant, { settings: { broker_heartbeat: 4 } });
    const pod = await stage.pod();
    const ids = await stage.send('hold');
    await stage.ledger.waitForStarts(ids);
    const removed = pod.remove();
    await pod.waitForPhase('Draining');
    await stage.pod();
    const startedOnce = async () => (await stage.hostsOf(ids)).length === 1;
    await expectToHold('the task started once', startedOnce, { forMs: 16_000 });
    await stage.ledger.release();
    await removed;
    await stage.ledger.waitForEnds(await stage.send('sleep'));
    await stage.ledger.expectRanOnce(ids);
  });

  test.for(
    sample(
      [
        { broker: 'redis', celery: '5.2' },
        { broker: 'rabbitmq', celery: '5.7' },
      ],
      -1,
    ),
  )('a broker restart during a drain does not resume consuming: %o', (variant) =>
    expectDrainToSurviveBrokerLoss(variant),
  );

  test.for(sample(BROKER_KINDS))('an idle worker goes while %s is away', async (kind) => {
    await using broker = await freshBroker(kind);
    using proxy = await startProxy(broker.url);
    await using stage = await setStage({ broker: kind }, { brokerUrl: broker.url });
    const pod = await stage.pod({ brokerUrl: proxy.url });
    proxy.stop();
    await pod.waitForPhase('NotConsuming');
    expect(await pod.remove()).toEqual({ code: 0, signal: null });
  });

  test('an idle worker whose event loop is stuck goes, and returns its ETA tasks', async () => {
    await using stage = await setStage({ broker: 'redis' });
    const pod = await stage.pod({ ...VARIATIONS, config: { health: { stuckAfterSeconds: 4 } } });
    await stage.send('sleep', { countdown: 1800 });
    await pod.waitForCounts({ due: 1 });
    await stage.runPython('-c', 'from ledger_app import app; app.control.broadcast("block_loop")');
    await pod.waitForPhase('NotConsuming');
    expect(await pod.remove()).toEqual({ code: 0, signal: null });
    expect(pod.state().drain).toMatchObject({ handedBack: 1 });
    await (await stage.pod()).waitForCounts({ due: 1 });
  });

  test("the hook ends after the app's last handler, while SIGTERM still finds the worker", async () => {
    await using stage = await setStage({ broker: 'redis' });
    const slowExit = [
      'import atexit, runpy, time, celery.bin.celery',
      'atexit.register(lambda: (time.sleep(1), print("flushed", flush=True)))',
      'runpy.run_module("celery", run_name="__main__")',
    ].join('; ');
    const pod = await stage.pod({ command: ['-c', slowExit, '-A', 'ledger_app', 'worker'] });
    const hook = fetch(pod.url + SIDECAR_ROUTES.drained, { headers: pod.headers });
    await pod.requestDrain();
    await hook;
    expect([pod.worker.output().includes('flushed'), pod.worker.ended.aborted]).toEqual([
      true,
      false,
    ]);
    // Whenever it comes, it must leave the exit code alone.
    const signalling = setInterval(() => pod.worker.signal('SIGTERM'), 5);
    const exit = await pod.worker.exited.finally(() => clearInterval(signalling));
    expect(exit).toEqual({ code: 0, signal: null });
  });

  test('a shortened grace period is the deadline for Requeue', () =>
    expectDeadlineToCut({ broker: 'rabbitmq' }, 'Requeue', { graceSeconds: 3 }));

  test('it is the deadline for Abandon too, behind a shell that forwards no signal', () =>
    expectDeadlineToCut({ broker: 'redis' }, 'Abandon', {
      graceSeconds: 3,
      forwardsSignals: false,
    }));

  test('an abandoned task is a failure in the result backend', async () => {
    await using results = await freshBroker('redis');
    await using stage = await setStage(
      { broker: 'redis' },
      { settings: { result_backend: results.url } },
    );
    const shutdown = { timeoutSeconds: 0, onTimeout: 'Abandon' } as const;
    const pod = await stage.pod({ config: { shutdown } });
    const ids = await stage.send('hold');
    await stage.ledger.waitForStarts(ids);
    await pod.remove();
    expect(await stage.celery('result', ids[0]!)).toContain('before the task had finished');
  });

  test('SIGTERM in both containers is the deadline, even if no preStop got to run', async () => {
    await using stage = await setStage({ broker: 'redis' });
    const pod = await stage.pod();
    await stage.ledger.waitForStarts(await stage.send('hold'));
    pod.worker.signal('SIGTERM');
    pod.sidecar().signal('SIGTERM');
    await pod.worker.exited;
    await waitFor('the count', () => pod.state().drain?.abandoned === 1);
  });

  test('a sidecar that starts in a pod already deleted ends without a signal', async () => {
    const folder = temporaryFolder('pod');
    const sidecar = [process.execPath, join(process.env.RIG_BUNDLE!, 'sidecar.js')];
    const env = { [RUN_DIRECTORY_VARIABLE]: folder };
    await run([...sidecar, 'drain'], { env });
    expect(await run([...sidecar, '--host=127.0.0.1', '--port=0'], { env })).toBe('');
  });

  test("SIGTERM drains with no sidecar, and runs the app's shutdown handlers", async () => {
    await using stage = await setStage({ broker: 'redis' });
    const pod = await stage.pod(VARIATIONS);
    const ids = await stage.send('hold');
    await stage.ledger.waitForStarts(ids);
    await pod.sidecar().kill();
    pod.worker.signal('SIGTERM');
    await waitFor('the signal', () => pod.worker.output().includes('app: shutting down, Warm'));
    pod.worker.signal('SIGTERM');
    await stage.ledger.release();
    expect(await pod.worker.exited).toEqual({ code: 0, signal: null });
    await stage.ledger.expectRanOnce(ids);
    expect(pod.worker.output()).toContain('app: shut down');
  });

  test("a SIGTERM after the user's own preStop leaves the deadline where it was", async () => {
    await using stage = await setStage({ broker: 'redis' });
    const pod = await stage.pod();
    const ids = await stage.send('hold');
    await stage.ledger.waitForStarts(ids);
    await pod.requestDrain();
    await pod.waitForPhase('Draining');
    pod.worker.signal('SIGTERM');
    await expectToHold('the worker runs', () => pod.worker.running, { forMs: 4000 });
    await stage.ledger.release();
    await pod.worker.exited;
    await stage.ledger.expectRanOnce(ids);
  });

  test.for(
    sample([
      { signal: 'SIGQUIT', env: {} },
      { signal: 'SIGTERM', env: { REMAP_SIGTERM: 'SIGQUIT' } },
    ]),
  )('a cold shutdown cuts after the soft timeout: %o', async ({ signal, env }) => {
    await using stage = await setStage(
      { broker: 'redis' },
      { settings: { worker_soft_shutdown_timeout: 8 } },
    );
    const pod = await stage.pod({ env });
    const inTime = await stage.send('hold', { args: ['in time'] });
    await stage.ledger.waitForStarts([...inTime, ...(await stage.send('hold'))]);
    pod.worker.signal(signal);
    await pod.waitForPhase('Draining');
    await stage.ledger.release('in time');
    expect(await pod.worker.exited).toEqual({ code: 1, signal: null });
    await pod.waitForPhase('Drained');
    await stage.ledger.expectRanOnce(inTime);
    expect(pod.state().drain).toMatchObject({ running: 2, abandoned: 1 });
  });

  test('a worker that starts in a pod being deleted takes nothing', async () => {
    await using stage = await setStage({ broker: 'redis' });
    await stage.send('sleep');
    const waitForDeletion = [
      'import os, time',
      'while not os.path.exists(os.environ["CELERY_OPERATOR_RUN_DIRECTORY"] + "/drain"): time.sleep(0.1)',
      'from ledger_app import app',
      'app.worker_main(["worker"])',
    ];
    const pod = await stage.pod({ command: ['-c', waitForDeletion.join('\n')], wait: false });
    expect(await pod.remove({ forwardsSignals: false })).toEqual({ code: 0, signal: null });
    expect(await stage.ledger.entries()).toEqual([]);
  });
});
