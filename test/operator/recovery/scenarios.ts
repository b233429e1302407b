// What must hold on every broker, pool type and Celery.
import { expect, type TestContext } from 'vitest';
import { expectToHold, waitFor } from '../../../rig/wait.ts';
import type { Variant } from '../../integration/worker/stage.ts';
import { LOST } from '../../support/ledger.ts';
import { cli } from '../../support/operator.ts';
import { KIND, PATIENTLY, startSite, type Site, type SiteOptions } from './site.ts';

export const ERRBACK = { task: 'errback', args: [], kwargs: {}, options: {} };

type Death = 'killed' | 'vanished';

/** Fills a pod's slots, and ends its worker. Afterwards some worker runs. */
async function dieUnderTasks(site: Site, death: Death, hasCopies: boolean): Promise<string[]> {
  const pod = await site.pod();
  const ids = await site.send('hold', {
    count: site.slots,
    args: ['s3cret'],
    link_error: ERRBACK,
  });
  await site.ledger.waitForStarts(ids);
  await site.waitForMetric('celery_queue_tasks', ids.length, 'state="running"');
  if (death === 'vanished' && hasCopies) await pod.waitForCopies(ids.length);
  await (death === 'killed' ? pod.worker.kill() : pod.vanish());
  await site.ledger.release('s3cret');
  if (death === 'vanished') await site.pod();
  return ids;
}

async function expectTold(site: Site, death: Death, ids: string[]): Promise<void> {
  const { message } = await site.waitForEvent('WorkerLost', `hold[${ids[0]}]`);
  expect(message).toContain(death === 'killed' ? 'exit code 137' : 'vanished with its pod');
  await site.waitForMetric('celery_pool_workers_lost_total', 1);
  const shown = [await site.namespace.describe(), await site.operator.metrics()];
  expect(shown.join() + site.operator.output()).not.toContain('s3cret');
}

export async function expectEarlyAckToFail(
  context: TestContext,
  variant: Variant,
  death: Death,
  options?: SiteOptions,
) {
  const site = await startSite(context, variant, options);
  const ids = await dieUnderTasks(site, death, /^(redis|amqp|pgmq)/.test(site.brokerUrl));
  await site.waitForResults(ids, LOST);
  await expectTold(site, death, ids);
  await site.waitForEvent('TasksLost');
  await site.waitForMetric('celery_pool_tasks_lost_total', ids.length);

  expect(await site.ledger.startsOf(ids)).toEqual(ids.map(() => 1));
  const heard = await site.ledger.notes();
  for (const id of ids) {
    expect(heard.filter((note) => note.id === id)).toMatchObject([
      { what: 'errback', error: 'WorkerLostError', args: ['s3cret'] },
      { what: 'task_failure', error: 'WorkerLostError' },
    ]);
  }
}

/** With late ack, or else with Requeue. */
export async function expectToRunAgain(
  context: TestContext,
  variant: Variant,
  death: Death,
  options?: SiteOptions,
) {
  const pool = variant.acksLate ? {} : { recovery: { onWorkerLost: 'Requeue' } };
  const site = await startSite(context, variant, { ...options, pool });
  const ids = await dieUnderTasks(site, death, false);
  await site.waitForResults(ids, 'SUCCESS');
  await expectTold(site, death, ids);
  expect(await site.ledger.startsOf(ids)).toEqual(ids.map(() => 2));
  expect(await site.ledger.notes()).toEqual([]);
  return site;
}

export async function expectLongHoldsToLast(
  context: TestContext,
  variant: Variant,
  options?: SiteOptions,
) {
  const transportOptions = { visibility_timeout: 6, ...options?.transportOptions };
  const site = await startSite(
    context,
    { ...variant, acksLate: true },
    { ...options, transportOptions },
  );
  const first = await site.pod();
  const later = await site.send('sleep', { countdown: 25 });
  await first.waitForCounts({ due: 1 });
  const running = await site.send('hold');
  await site.ledger.waitForStarts(running);
  await site.operator.dispose();
  const startedOnce = async () => expect(await site.ledger.startsOf(running)).toEqual([1]);
  await expectToHold('it runs once', startedOnce, { forMs: 8000 });
  // On Redis, a worker restores what is overdue as it starts.
  await site.pod();
  await expectToHold('it runs once', startedOnce, { forMs: 3000 });
  await site.ledger.release();
  await site.ledger.waitForEnds([...running, ...later]);
  const ranOnce = () => site.ledger.expectRanOnce([...running, ...later]);
  await expectToHold('each ran once', ranOnce, { forMs: 1000 });
}

export async function expectKillerToBeSetAside(
  context: TestContext,
  variant: Variant,
  kills: 'worker' | 'child',
  options?: SiteOptions,
) {
  const pool = { recovery: { onWorkerLost: 'Requeue' } };
  const site = await startSite(context, variant, { ...options, pool });
  const { ledger, send, namespace } = site;
  const neighbours = await send('sleep', { count: Math.min(site.slots - 1, 2), args: [2] });
  const killer = await send('crash', { kwargs: { what: kills }, link_error: ERRBACK });
  await site.pod({ settings: { ...site.settings, task_reject_on_worker_lost: true } });

  await site.waitForSetAside(1);
  await site.waitForResults(killer, LOST);
  if (neighbours.length > 0) await site.waitForResults(neighbours, 'SUCCESS');
  expect(await ledger.startsOf(killer)).toEqual([3]);
  expect((await ledger.notes()).map(({ id }) => id)).toEqual([killer[0], killer[0]]);
  await site.waitForEvent('TasksSetAside');
  await site.waitForMetric('celery_pool_tasks_set_aside', 1);
  const warning = await namespace.waitForCondition(KIND, 'shop', { type: 'Warning' });
  expect(warning.message).toContain('1 task is set aside in celery.quarantine');
  expect((await cli(['status', '-n', namespace.name])).stdout).toContain('celery.quarantine');

  await ledger.release('mended');
  expect(await cli(['replay', 'celery', '-n', namespace.name])).toMatchObject({ code: 0 });
  await site.waitForResults(killer, 'SUCCESS');
  await site.waitForSetAside(0);
  await site.waitForEvent('TasksReplayed', '1 task');
  expect(await ledger.startsOf(killer)).toEqual([4]);
}

export async function expectNewTasksToWait(
  context: TestContext,
  variant: Variant,
  options?: SiteOptions,
) {
  const site = await startSite(context, variant, options);
  const old = await site.pod();
  const ids = await site.send('release_1', { count: 20 });
  // They take no slot, and are in nobody's way.
  await site.ledger.waitForEnds(await site.send('sleep'));
  await old.waitForState('all to be kept', ({ queues }) => queues[0]?.kept === 20);
  await site.pod({ env: { LEDGER_RELEASE: '1' } });
  await site.ledger.waitForEnds(2, PATIENTLY);
  await old.leave();
  await site.waitForResults(ids, 'SUCCESS');
  await site.ledger.expectRanOnce(ids);
}

export async function expectRevocationsToLast(
  context: TestContext,
  variant: Variant,
  options?: SiteOptions,
) {
  const site = await startSite(context, variant, options);
  const first = await site.pod();
  const held = await site.send('sleep', { countdown: 15 });
  await first.waitForCounts({ due: 1 });
  await site.revoke(held);
  await waitFor('it to hear', () => first.worker.output().includes('flagged as revoked'));
  await first.vanish();

  const atZero = await site.send('sleep');
  await site.revoke(atZero);
  const kept = await site.send('sleep');
  const next = await site.pod();
  await site.waitForResults(kept, 'SUCCESS');
  await site.waitForResults([...held, ...atZero], 'REVOKED');
  // The first worker stored that result itself. This shows that the next has had the message too.
  await waitFor(
    'both to be discarded',
    () =>
      [...held, ...atZero].every((id) =>
        next.worker.output().includes(`revoked task: sleep[${id}]`),
      ),
    PATIENTLY,
  );
  expect(await site.ledger.startsOf([...held, ...atZero])).toEqual([0, 0]);
}
