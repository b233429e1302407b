// What the app and its owner hear of a task that ends badly.
import { randomUUID } from 'node:crypto';
import { Redis } from 'ioredis';
import { describe, expect, test } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { REPLAY_ANNOTATION } from '../../../src/api/pool-recovery.ts';
import { MOST_SET_ASIDE } from '../../../src/protocol/recovery.ts';
import { startRedis } from '../../support/brokers/index.ts';
import { cli } from '../../support/operator.ts';
import { LOST } from '../../support/ledger.ts';
import { sample } from '../../support/tiers.ts';
import { KIND, PATIENTLY, startSite } from './site.ts';

const UNKNOWN = 'FAILURE NotRegistered';

describe.concurrent('a failure that the probe records', () => {
  test.for(sample(['death', 'deadline']))(
    'after a %s fails a chord, frees a lock and ends a scheduled run',
    async (cause, context) => {
      const pool = { shutdown: { timeout: '3s' } };
      const site = await startSite(context, { broker: 'redis' }, { pool, extras: ['celery_once'] });
      const { ledger, namespace, send } = site;
      const app = { app: 'ledger_app.variations', env: { LEDGER_VARIATIONS: 'once' } };
      const pod = await site.pod(app);
      const [inChord, body, locked] = [randomUUID(), randomUUID(), randomUUID()];
      await send('start_chord', { args: [inChord, body] });
      await send('start_once', { args: [locked] });
      await namespace.apply({
        kind: 'CelerySchedule',
        metadata: { name: 'hourly' },
        spec: { every: '1h', task: { name: 'hold' } },
      });
      await cli(['trigger', 'hourly', '-n', namespace.name]);
      const waitForRun = (outcome: string) =>
        namespace.waitForObject(
          'CelerySchedule',
          'hourly',
          ({ status }) => status?.recentRuns?.some((run: any) => run.outcome === outcome),
          PATIENTLY,
        );
      await waitForRun('Running');
      await ledger.waitForStarts([inChord, locked]);
      expect(await ledger.keys('qo_*')).toHaveLength(1);

      await (cause === 'death' ? pod.worker.kill() : pod.leave());
      await site.waitForResults([inChord, locked], LOST);
      await site.waitForResults([body], 'FAILURE ChordError');
      await waitForRun(cause === 'death' ? 'Failed' : 'Abandoned');
      await waitFor('the lock to go', async () => (await ledger.keys('qo_*')).length === 0);
      expect((await ledger.notes()).map(({ id }) => id)).toEqual(
        expect.arrayContaining([inChord, locked]),
      );
    },
  );
});

describe.concurrent('a task that no release has', () => {
  const pool = { recovery: { unknownTaskGrace: '2s' } };

  test.for(sample(['redis', 'rabbitmq'], -1))(
    'is set aside after the grace, and comes back whole: %s',
    async (broker, context) => {
      const site = await startSite(context, { broker }, { pool });
      const replay = (...args: string[]) => cli(['replay', ...args, '-n', site.namespace.name]);
      const old = await site.pod({ env: { LEDGER_LACKS: 'describe' } });
      const sent = {
        args: ['é', 1.0000000000000002, [], {}],
        kwargs: { none: null },
        headers: { 'h-team': 'shop' },
        priority: 3,
        time_limit: 60,
        compression: 'gzip',
      };
      const described = await site.send('describe', { ...sent, count: 3 });
      const other = await site.send('release_1');
      await site.waitForResults([...described, ...other], UNKNOWN);
      await site.waitForSetAside(4);
      await old.leave();

      await site.pod({ env: { LEDGER_RELEASE: '1' } });
      expect((await replay('orders')).stderr).toContain('no pool with the probe takes from queue');
      expect((await replay('celery', '--task=describe', '--limit=2')).stdout).toContain('held 4');
      await site.waitForSetAside(2);
      const [first] = await site.ledger.waitForStarts(described.slice(0, 2));
      expect(await site.ledger.resultsOf([described[2]!, ...other])).toEqual([UNKNOWN, UNKNOWN]);
      const [direct] = await site.ledger.waitForStarts(await site.send('describe', sent));
      const seen = ({ args, kwargs, headers, priority, timelimit, queue }: any) =>
        JSON.stringify({ args, kwargs, headers, priority, timelimit, queue });
      expect(seen(first)).toBe(seen(direct));

      const annotate = (value: string) =>
        site.namespace.kubectl(['annotate', KIND, 'shop', `${REPLAY_ANNOTATION}=${value}`]);
      await annotate('all');
      await site.waitForEvent('ReplayFailed', 'must be JSON');
      await annotate('{"queue": "celery"}');
      await site.waitForResults([...described, ...other], 'SUCCESS');
      await site.ledger.expectRanOnce([...described, ...other]);
      await site.namespace.waitForCondition(KIND, 'shop', { type: 'Warning', status: 'False' });
    },
  );

  test('still fails when the quarantine is full, and the pool says so', async (context) => {
    const site = await startSite(context, { broker: 'redis' }, { pool });
    const client = new Redis(site.brokerUrl);
    context.onTestFinished(() => client.disconnect());
    await client.lpush('celery.quarantine', ...Array<string>(MOST_SET_ASIDE - 1).fill('{}'));
    await site.pod();
    await site.waitForResults(await site.send('release_1', { count: 2 }), UNKNOWN);
    await site.waitForEvent('TasksNotSetAside', 'recorded 1 task as failed');
    await site.waitForSetAside(MOST_SET_ASIDE);
  });
});

test.concurrent('where Redis refuses our keys, the pool says so and recovers within the pod', async (context) => {
  const rights =
    'user app on >secret ~celery ~celery??? ~*pidbox* ~celeryev.* ~unacked* ~_kombu* &* +@all';
  const redis = await startRedis({ config: [rights] });
  context.onTestFinished(() => redis.dispose());
  const site = await startSite(context, { broker: 'redis' }, { broker: redis });
  const pod = await site.pod({ brokerUrl: redis.url.replace('//', '//app:secret@') });
  const ids = await site.send('hold');
  await site.ledger.waitForStarts(ids);
  const { message } = await site.namespace.waitForCondition(KIND, 'shop', {
    type: 'Warning',
    reason: 'Unsupported',
  });
  expect(message).toContain('recovered only within a pod that stays');
  await pod.worker.kill();
  await site.waitForResults(ids, LOST);
});
