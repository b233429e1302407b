// While Redis is in trouble or shared, a probed worker does no worse than the plain one beside it.
import { Redis } from 'ioredis';
import { describe, expect, test, type TestContext } from 'vitest';
import { expectToHold, waitFor } from '../../../rig/wait.ts';
import { REDIS_KEYS } from '../../../src/protocol/broker-names.ts';
import { startRedis } from '../../support/brokers/index.ts';
import { LOST } from '../../support/ledger.ts';
import { cli } from '../../support/operator.ts';
import { IN_FULL } from '../../support/tiers.ts';
import { ERRBACK } from './scenarios.ts';
import { PATIENTLY, startSite, type SiteOptions } from './site.ts';

const REDIS = { broker: 'redis' } as const;

async function siteOnOwnRedis(context: TestContext, config: string[] = [], more?: SiteOptions) {
  const broker = await startRedis({ config });
  const client = new Redis(broker.url).on('error', () => {});
  context.onTestFinished(() => (client.disconnect(), broker.dispose()));
  return { ...(await startSite(context, REDIS, { broker, ...more })), broker, client };
}

describe.concurrent('on Redis', () => {
  test.runIf(IN_FULL)('the atomic fetch comes back after Redis was full', async (context) => {
    const site = await siteOnOwnRedis(context);
    const { client, ledger } = site;
    const [pod] = await Promise.all([site.pod(), site.plainWorker()]);
    await client.config('SET', 'maxmemory', '1');
    await waitFor('a refusal', () => pod.worker.output().includes('Redis refused a fetch'));
    await client.config('SET', 'maxmemory', '0');

    const waitsAtomically = async () =>
      String(await client.client('LIST')).includes('cmd=brpoplpush');
    await waitFor('it to wait with BRPOPLPUSH', waitsAtomically);
    const ids = Object.values(await site.sendToBoth('sleep', { count: 10 })).flat();
    await ledger.waitForEnds(ids);
    await ledger.expectRanOnce(ids);
    await pod.waitForState('no problem', ({ problems }) => problems.length === 0);
  });

  test.runIf(IN_FULL).for(['stays', 'has left'])(
    'a snapshot does not have a finished task fail, when its worker %s',
    async (worker, context) => {
      const site = await siteOnOwnRedis(context, ['appendonly no']);
      const { broker, client, ledger } = site;
      const [pod] = await Promise.all([site.pod(), site.plainWorker()]);
      // With no result, nothing but the copy says how they stand.
      const ids = Object.values(await site.sendToBoth('hold', { ignore_result: true })).flat();
      await ledger.waitForStarts(ids);
      const copies = () => client.keys(REDIS_KEYS.copies('*'));
      await waitFor('the copy', async () => (await copies()).length === 1);
      await client.save();
      await ledger.release();
      await ledger.waitForEnds(ids);
      if (worker === 'has left') await pod.leave();
      await broker.kill();
      await broker.start();

      await site.pod();
      await waitFor('the copy to go', async () => (await copies()).length === 0, PATIENTLY);
      await ledger.waitForEnds(await site.send('sleep'));
      await ledger.expectRanOnce(ids);
      expect(await ledger.notes()).toEqual([]);
    },
  );

  test('a plain worker on the queue never runs a lost task again', async (context) => {
    const site = await startSite(context, REDIS);
    const pod = await site.pod();
    const ids = await site.send('hold', { count: 2, link_error: ERRBACK });
    await pod.waitForCopies(2);
    const plain = await site.plainWorker({ queues: ['celery'] });
    await pod.vanish();
    await waitFor(
      'it to discard the notice',
      () => plain.output().includes('celery_operator.notice'),
      PATIENTLY,
    );

    await site.pod();
    await plain.stop();
    await site.waitForResults(ids, LOST);
    expect(await site.ledger.startsOf(ids)).toEqual([1, 1]);
  });

  test.runIf(IN_FULL)(
    'a replay that a plain worker discards is sent again, once',
    async (context) => {
      const site = await startSite(context, REDIS, {
        pool: { recovery: { unknownTaskGrace: '1s' } },
      });
      const old = await site.pod();
      const ids = await site.send('release_1', { count: 3 });
      await site.waitForSetAside(3);
      await old.leave();
      const plain = await site.plainWorker({ queues: ['celery'] });
      await cli(['replay', 'celery', '--limit=1', '-n', site.namespace.name]);
      await waitFor('it to be discarded', () => plain.output().includes('celery_operator.notice'));
      await plain.stop();

      await site.pod({ env: { LEDGER_RELEASE: '1' } });
      await site.ledger.waitForEnds(1, PATIENTLY);
      const isOne = async () => expect(await site.ledger.startsOf(ids)).toEqual([1, 0, 0]);
      await expectToHold('only one is replayed', isOne, { forMs: 20_000, intervalMs: 1000 });
    },
  );

  test.runIf(IN_FULL)(
    'a revocation of long ago still holds for a task with an ETA',
    async (context) => {
      const site = await siteOnOwnRedis(context);
      const [later, reused] = [
        await site.send('sleep', { countdown: 2 }),
        await site.send('sleep'),
      ];
      // As the operator stored them, a day ago.
      const ids = [...later, ...reused].map((id) => [id, Date.now() - 21 * 3600_000]);
      await site.client.set(REDIS_KEYS.revoked, JSON.stringify({ ids, stamps: [] }));
      await site.pod();
      await site.waitForResults(later, 'REVOKED');
      await site.waitForResults(reused, 'SUCCESS');
      expect(await site.ledger.startsOf(later)).toEqual([0]);
    },
  );
});
