// What the release's operator and probe left in a broker, opened by the present ones.
import { join } from 'node:path';
import { describe, expect, test, type TestContext } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { taskIdOf } from '../../../src/api/schedule-requests.ts';
import { startKafka } from '../../support/brokers/kafka.ts';
import { freshPgmq } from '../../support/brokers/postgres.ts';
import { cli, startOperator } from '../../support/operator.ts';
import { releasedTree } from '../../support/release.ts';
import { IN_FULL, sample } from '../../support/tiers.ts';
import { EARLY, LATE, on } from '../brokers/site.ts';
import { withBroadcasts } from '../brokers/broadcasts.ts';
import { iso, KIND as SCHEDULE, scheduleManifest, waitForStatus } from '../schedules/stage.ts';
import { PATIENTLY, startSite, type Site } from './site.ts';

const root = await releasedTree();
const RELEASED_PROBE = { env: { PYTHONPATH: join(root, 'src/probe') } };

/** Starts an operator in place of the site's own. By default it is the present one. */
async function takeOver({ onTestFinished }: TestContext, site: Site, bundle?: string) {
  await site.operator.stop();
  const operator = await startOperator({ namespace: site.namespace, bundle });
  onTestFinished(() => operator.dispose());
  const leads = async () => /^celery_operator_leader 1$/m.test(await operator.metrics());
  await waitFor('it to lead', leads);
  return operator;
}

describe.concurrent('after an upgrade', () => {
  test.for(sample(['redis', 'rabbitmq', 'pgmq']))(
    "a dead worker's tasks, a quarantine and revocations open whole on %s",
    async (broker, context) => {
      const pool = { recovery: { onWorkerLost: 'Requeue', unknownTaskGrace: '2s' } };
      const site =
        broker === 'pgmq'
          ? await startSite(context, EARLY, { ...(await on(context, withBroadcasts())), pool })
          : await startSite(context, { broker }, { pool });
      const { namespace, ledger, send } = site;
      const released = await takeOver(context, site, join(root, 'dist'));
      const old = await site.pod({ env: { ...RELEASED_PROBE.env, LEDGER_LACKS: 'echo' } });
      const sent = { args: ['é', 1.0000000000000002, [], {}], kwargs: { none: null } };
      const setAside = await send('echo', sent);
      await site.waitForSetAside(1);
      const revoked = await send('sleep', { countdown: 20 });
      const later = await send('sleep', { countdown: 20 });
      await old.waitForCounts({ due: 2 });
      await site.revoke(revoked);
      await waitFor('it to hear', () => old.worker.output().includes('flagged as revoked'));
      const running = await send('hold', { count: 2 });
      await ledger.waitForStarts(running);
      await old.waitForState(
        'both to be recorded',
        (state) => state.running?.filter(({ unsecured }) => !unsecured).length === 2,
      );
      await released.stop();
      await old.vanish();
      await ledger.release();

      await takeOver(context, site);
      const next = await site.pod();
      await site.waitForResults([...running, ...later], 'SUCCESS');
      const isDiscarded = () => next.worker.output().includes(`revoked task: sleep[${revoked[0]}]`);
      await waitFor('the revoked task to be discarded', isDiscarded, PATIENTLY);
      expect((await cli(['replay', 'celery', '-n', namespace.name])).stdout).toContain('held 1');
      expect(await ledger.waitForStarts(setAside)).toMatchObject([sent]);
      await site.waitForSetAside(0);
      const ids = [...running, ...later, ...revoked, ...setAside];
      expect(await ledger.startsOf(ids)).toEqual([2, 2, 1, 0, 1]);
    },
  );

  test.runIf(IN_FULL)(
    "Kafka's note keeps finished tasks behind an unfinished one from running again",
    async (context) => {
      const kafka_consumer_config = { 'session.timeout.ms': 6000, 'heartbeat.interval.ms': 1000 };
      const options = await on(context, startKafka(), { kafka_consumer_config });
      const site = await startSite(context, LATE, options);
      const { ledger, send } = site;
      const old = await site.pod(RELEASED_PROBE);
      const running = await send('hold');
      const finished = await send('sleep', { count: 5 });
      await ledger.waitForEnds(finished);
      await old.waitForCounts({ running: 1, finished: 5 });
      // A worker commits its note between two fetches.
      running.push(...(await send('hold')));
      await ledger.waitForStarts(running);
      await site.waitForMetric('celery_queue_tasks', 2, 'state="running"');
      await site.waitForMetric('celery_queue_tasks', 0, 'state="ready"');
      await old.vanish();
      await site.waitForMetric('celery_queue_tasks', 2, 'state="ready"');

      await ledger.release();
      await site.pod();
      await ledger.waitForEnds([...running, ...(await send('sleep'))], PATIENTLY);
      expect(await ledger.startsOf(running)).toEqual([2, 2]);
      await ledger.expectRanOnce(finished);
    },
  );

  test.runIf(IN_FULL)("PostgreSQL's marks keep a schedule from sending again", async (context) => {
    const site = await startSite(context, EARLY, await on(context, freshPgmq()));
    const { namespace, ledger } = site;
    const released = await takeOver(context, site, join(root, 'dist'));
    await site.pod();
    const startAt = Math.ceil(Date.now() / 1000) * 1000 + 2000;
    const spec = { every: '1s', startAt: iso(startAt), missed: 'All', task: { name: 'echo' } };
    const { metadata } = await namespace.apply(scheduleManifest('tick', spec));
    const early = await waitForStatus(namespace, 'tick', ({ lastRunTime }) => lastRunTime);
    const idsUntil = (time: number) =>
      Array.from({ length: Math.floor((time - startAt) / 1000) + 1 }, (_, index) =>
        taskIdOf(metadata.uid, iso(startAt + index * 1000)),
      );
    await ledger.waitForEnds(idsUntil(Date.now() + 3000));
    await released.stop();
    // As if it had been killed with these writes still to make.
    await namespace.patchStatus(SCHEDULE, 'tick', early);

    await takeOver(context, site);
    const ids = idsUntil(Date.now() + 2000);
    await ledger.waitForEnds(ids);
    await ledger.expectRanOnce(ids);
  });
});
