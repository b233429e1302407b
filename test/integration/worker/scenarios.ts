// What must hold on every Celery, pool type and broker. CI runs a slice, test/matrix runs all.
import { expect } from 'vitest';
import { expectToHold } from '../../../rig/wait.ts';
import { freshBroker } from '../../support/brokers/index.ts';
import { startProxy } from '../brokers/proxy.ts';
import type { Pod } from './pod.ts';
import { setStage, type Stage, type Variant } from './stage.ts';

export async function expectDrainToLoseNothing(variant: Variant): Promise<void> {
  await using stage = await setStage(variant);
  const { ledger, send, slots } = stage;
  const leaving = await stage.pod({ config: { prefetch: 'App' } });
  await send('sleep', { count: 3, countdown: 1800 });
  await leaving.waitForCounts({ due: 3 });
  const running = await send('hold', { count: slots });
  await ledger.waitForStarts(running);
  const prefetched = await send('sleep', { count: 2 });
  // A solo worker reads nothing while its task runs.
  if (variant.pool !== 'solo') await leaving.waitForCounts({ running: slots, reserved: 2 });
  const staying = await stage.pod();

  const removed = leaving.remove();
  await ledger.waitForEnds(prefetched);
  await staying.waitForCounts({ due: 3 });
  await leaving.waitForCounts({ running: slots, reserved: 0, due: 0 });
  expect(await stage.hostsOf(prefetched)).toEqual([staying.host, staying.host]);
  expect(leaving.state().phase).toBe('Draining');
  expect(await leaving.isReady()).toBe(true);

  await ledger.release();
  expect(await removed).toEqual({ code: 0, signal: null });
  expect(leaving.faults()).toEqual([]);
  expect(leaving.state()).toMatchObject({
    phase: 'Drained',
    worker: { pool: variant.pool ?? 'prefork', slots, queues: ['celery'] },
    drain: { running: slots, requeued: 0, abandoned: 0 },
  });
  expect(leaving.counts()).toMatchObject({ running: 0, finished: slots });
  // A message whose ack was lost would come before this one.
  await ledger.waitForEnds(await send('sleep'));
  await ledger.expectRanOnce([...running, ...prefetched]);
  expect(await staying.remove()).toEqual({ code: 0, signal: null });
  expect(staying.state().drain).toMatchObject({ running: 0, handedBack: 3 });
}

export async function expectDeadlineToCut(
  variant: Variant,
  onTimeout: 'Requeue' | 'Abandon',
  how: { graceSeconds?: number; forwardsSignals?: boolean } = {},
): Promise<void> {
  await using stage = await setStage(variant);
  const { ledger, send, slots } = stage;
  const timeoutSeconds = how.graceSeconds === undefined ? 2 : 3600;
  const leaving = await stage.pod({ config: { shutdown: { timeoutSeconds, onTimeout } } });
  const cut = await send('hold', { count: slots, args: ['gate'], compression: 'gzip' });
  await ledger.waitForStarts(cut);
  await leaving.waitForCounts({ running: slots });

  expect(await leaving.remove(how)).toEqual({ code: 0, signal: null });
  const runsAgain = onTimeout === 'Requeue' || variant.acksLate;
  expect(leaving.faults()).toEqual([]);
  expect(leaving.state()).toMatchObject({
    phase: 'Drained',
    drain: { running: slots, requeued: runsAgain ? slots : 0, abandoned: runsAgain ? 0 : slots },
  });

  await ledger.release('gate');
  const next = await stage.pod();
  await ledger.waitForEnds([...(await send('sleep')), ...(runsAgain ? cut : [])]);
  for (const id of cut) {
    const history = (await ledger.entries()).filter((entry) => entry.id === id);
    expect(history.map(({ event, host }) => [event, host])).toEqual([
      ['start', leaving.host],
      ...(runsAgain ? ['start', 'end'].map((event) => [event, next.host]) : []),
    ]);
  }
}

export async function expectPrefetchToAdapt(variant: Variant): Promise<void> {
  await using stage = await setStage(variant);
  const { ledger, send, slots } = stage;
  const long = await send('hold', { count: 4 * slots, args: ['first'] });
  const first = await stage.pod();
  await first.waitForCounts({ running: slots });
  const second = await stage.pod();
  await second.waitForCounts({ running: slots });
  for (const pod of [first, second]) {
    expect(pod.counts()).toMatchObject({ received: slots, reserved: 0, handedBack: 0 });
  }
  await ledger.release('first');
  await ledger.waitForEnds(long);
  await second.remove();
  await ledger.expectRanOnce(long);
  if (variant.pool === 'solo') return;

  await expectSurplusToBeHandedBack(stage, first);
}

/** After short tasks a worker prefetches again, so it has to hand the next long ones back. */
export async function expectSurplusToBeHandedBack(stage: Stage, pod: Pod): Promise<void> {
  const { ledger, send, slots } = stage;
  // On a busy machine even a no-op may not count as short, hence more than one round.
  for (let round = 1; ; round++) {
    const { finished } = pod.counts();
    await send('noop', { count: 40 });
    await pod.waitForCounts({ finished: finished + 40 });
    const before = pod.counts();
    const ids = await send('hold', { count: 3 * slots, args: [`round ${round}`] });
    await pod.waitForCounts({ running: slots });
    await ledger.waitForStarts(ids.slice(0, slots));
    await waitForFreshState(pod);
    // They go only once another worker could start them.
    const others: Pod[] = [];
    if (pod.counts().reserved > 0) {
      const keepsThem = () => pod.counts().handedBack === before.handedBack;
      await expectToHold('a lone worker keeps them', keepsThem, { forMs: 1500 });
      others.push(await stage.pod());
      await others[0]!.waitForCounts({ running: slots });
    }
    await pod.waitForCounts({ reserved: 0 });
    await ledger.release(`round ${round}`);
    const added = (count: 'finished' | 'received') =>
      [pod, ...others].reduce((sum, each) => sum + each.counts()[count], -before[count]);
    await pod.waitForState('every task to finish', () => added('finished') === ids.length);
    await ledger.expectRanOnce(ids);
    const handedBack = pod.counts().handedBack - before.handedBack;
    expect(handedBack).toBeLessThanOrEqual(2 * slots);
    expect(added('received')).toBe(ids.length + handedBack);
    if (handedBack > 0) break;
    expect(round, 'rounds without prefetch').toBeLessThan(5);
  }
  expect(pod.faults()).toEqual([]);
}

export async function expectOutcomesToBeCounted(variant: Variant): Promise<void> {
  await using stage = await setStage(variant);
  const { send } = stage;
  const recovery = { onWorkerLost: 'Abandon', maxAttempts: 3, unknownTaskGraceSeconds: 1 } as const;
  const pod = await stage.pod({ config: { queues: ['a', 'b'], recovery } });
  const scheduled = { headers: { celery_operator_schedule: 'nightly' } };
  // First, since RabbitMQ drops it if it is still in the queue when it expires.
  const [revoked] = await send('echo', { queue: 'a', countdown: 7, expires: 6, ...scheduled });
  const [succeeded] = await send('echo', { queue: 'a', args: ['s3cret'], ...scheduled });
  await send('echo', { queue: 'b', count: 20 });
  const [failed] = await send('fail', { queue: 'a', ...scheduled });
  const [retried] = await send('retry_once', { queue: 'b', ...scheduled });
  await send('reject', { queue: 'b' });
  const [unknown] = await send('no_such_task', { queue: 'a', ...scheduled });
  await pod.waitForState('every outcome', (state) => {
    const runs = Object.fromEntries(state.scheduledRuns.map((run) => [run.taskId, run.state]));
    expect(runs).toEqual({
      [succeeded!]: 'Succeeded',
      [failed!]: 'Failed',
      [retried!]: 'Succeeded',
      [unknown!]: 'Failed',
      [revoked!]: 'Revoked',
    });
    return pod.counts().finished === 25;
  });
  await pod.remove();

  const rows = Object.fromEntries(pod.tasks().map((row) => [`${row.name} ${row.queue}`, row]));
  expect(rows).toMatchObject({
    'echo a': { received: 2, started: 1, succeeded: 1, revoked: 1 },
    'echo b': { received: 20, started: 20, succeeded: 20, failed: [] },
    'fail a': { started: 1, succeeded: 0, failed: [{ exception: 'ValueError', count: 1 }] },
    'retry_once b': { received: 2, started: 2, retried: 1, succeeded: 1, failed: [] },
    'reject b': { started: 1, rejected: 1, failed: [] },
    'no_such_task a': { failed: [{ exception: 'NotRegistered', count: 1 }] },
  });
  expect(rows['echo b']!.runtimeBuckets.reduce((sum, count) => sum + count)).toBe(20);
  expect(pod.faults()).toEqual([]);
  expect(JSON.stringify(pod.lines)).not.toContain('s3cret');
}

export async function expectWarningBeforeDeadline(variant: Variant): Promise<void> {
  await using stage = await setStage(variant);
  const shutdown = { timeoutSeconds: 62, warnBeforeSeconds: 60, onTimeout: 'Abandon' } as const;
  const pod = await stage.pod({ config: { shutdown } });
  if (variant.pool === 'threads' || variant.pool === 'solo') {
    expect(pod.faults()).toEqual([{ code: 'Unsupported', subject: 'warnBefore' }]);
    return;
  }
  const ids = await stage.send('hold', { count: stage.slots });
  await stage.ledger.waitForStarts(ids);
  await pod.remove();
  const errors = await stage.ledger.entries('error');
  expect(errors.map(({ error }) => error)).toEqual(ids.map(() => 'SoftTimeLimitExceeded'));
  expect(errors[0]!.time - pod.state().drain!.startedAt).toBeGreaterThan(1900);
  expect(pod.state().drain).toMatchObject({ requeued: 0, abandoned: 0 });
  expect(pod.faults()).toEqual([]);
}

/** Long enough for whatever has been sent to show. */
export function waitForFreshState(pod: Pod): Promise<unknown> {
  const asked = Date.now();
  return pod.waitForState('a fresh state', (state) => state.now > asked + 500);
}

export async function expectDrainToSurviveBrokerLoss(variant: Variant): Promise<void> {
  await using broker = await freshBroker(variant.broker);
  using proxy = await startProxy(broker.url);
  await using stage = await setStage(variant, { brokerUrl: broker.url });
  const { ledger, send } = stage;
  const pod = await stage.pod({ brokerUrl: proxy.url });
  const running = await send('hold');
  await ledger.waitForStarts(running);
  const removed = pod.remove();
  await pod.waitForPhase('Draining');
  await waitForFreshState(pod);
  proxy.cut();
  const later = await send('sleep', { count: 3 });
  const tookNothing = async () => (await stage.hostsOf(later)).length === 0;
  await expectToHold('it takes nothing', tookNothing, { forMs: 5000 });
  await ledger.release();
  expect(await removed).toEqual({ code: 0, signal: null });
  expect(pod.state().drain).toMatchObject({ abandoned: 0, requeued: 0 });
  const next = await stage.pod();
  await ledger.waitForEnds(later);
  await ledger.expectRanOnce([...running, ...later]);
  expect(new Set(await stage.hostsOf(later))).toEqual(new Set([next.host]));
}

export async function expectToOutliveAnOutage(variant: Variant): Promise<void> {
  await using broker = await freshBroker(variant.broker);
  using proxy = await startProxy(broker.url);
  await using stage = await setStage(variant, { brokerUrl: broker.url });
  const { ledger, send, slots } = stage;
  const pod = await stage.pod({ brokerUrl: proxy.url });
  const running = await send('hold');
  await ledger.waitForStarts(running);
  await waitForFreshState(pod);
  await (variant.broker === 'redis' ? proxy.stopBetweenHeartbeats() : proxy.stop());
  await pod.waitForPhase('NotConsuming');
  expect(await pod.isReady()).toBe(true);
  await proxy.start();
  await pod.waitForPhase('Consuming');
  expect(pod.counts().running).toBe(1);
  const beside = await send('sleep', { count: 3 });
  await ledger.waitForEnds(beside);
  await ledger.release();
  await pod.waitForCounts({ running: 0, finished: 4 });
  // No slot has been lost.
  await ledger.waitForStarts(await send('hold', { count: slots, args: ['after'] }));
  await ledger.expectRanOnce([...running, ...beside]);
  expect(pod.faults()).toEqual([]);
}
