import { describe, expect, test } from 'vitest';
import { formatManifests } from '../../../src/cli/print-manifests.ts';
import { BROKER_KINDS } from '../../support/brokers/index.ts';
import { cli, freshNamespace } from '../../support/operator.ts';
import { settableClock, startLeader } from '../leader.ts';
import { poolManifest } from '../manifests.ts';
import { iso, KIND, scheduleManifest, useStage } from './stage.ts';

const stage = useStage(...BROKER_KINDS);
const API_VERSION = 'celery-operator.dev/v1alpha1';
const DAYS = ['01', '02', '03'].map((day) => `2020-01-${day}T00:00:00Z`);
const RANGE = ['--from', DAYS[0]!, '--to', '2020-01-04T00:00:00Z'];

describe.concurrent.for(BROKER_KINDS)('on %s', (kind) => {
  test('trigger and backfill send extra runs once, also while suspended', async (context) => {
    const scene = await stage(context, kind);
    const command = async (...args: string[]) => {
      const { code, stdout, stderr } = await cli([...args, '-n', scene.namespace.name]);
      expect(code, stderr).toBe(0);
      return stdout.trim();
    };
    await scene.create('it', { cron: '@daily', suspend: true });
    const ids = [await command('trigger', 'it')];
    const leader = await startLeader(context, scene.namespace);
    ids.push(...(await Promise.all([command('trigger', 'it'), command('trigger', 'it')])));
    await scene.waitForRuns('it', 3);

    // The same range twice is two backfills.
    for (const total of [6, 9]) {
      const { runs } = JSON.parse(await command('backfill', 'it', ...RANGE, '-o', 'json'));
      ids.push(...runs.map(({ taskId }: any) => taskId));
      await scene.waitForRuns('it', total);
      await scene.status('it', ({ backfill }) => backfill.sent === 3);
    }
    await leader.stop();
    await startLeader(context, scene.namespace);
    await scene.namespace.kubectl([
      'annotate',
      '--overwrite',
      'cschedule',
      'it',
      'celery-operator.dev/trigger=now',
    ]);
    const status = await scene.status(
      'it',
      ({ trigger, claim }) => trigger.request === 'now' && !claim,
    );
    ids.push(status.recentRuns[0].taskId);

    expect((await scene.slotsRun('it')).slice(3, 9)).toEqual([...DAYS, ...DAYS]);
    expect((await scene.taskIds('it')).toSorted()).toEqual(ids.toSorted());
    expect(new Set(ids).size).toBe(10);
  });
});

test.concurrent('a backfill that makes no sense is refused, with the fix', async (context) => {
  const scene = await stage(context);
  await scene.create('it', { cron: '* * * * *', suspend: true });
  const backfill = (name: string) => cli(['backfill', name, ...RANGE, '-n', scene.namespace.name]);
  const tooMany = 'over 1000 slots; end it at 2020-01-01T16:40:00Z';
  expect(await backfill('it')).toMatchObject({ code: 1, stderr: expect.stringContaining(tooMany) });
  expect((await backfill('other')).stderr).toContain('has no CelerySchedule named other');

  await startLeader(context, scene.namespace);
  const annotations = { 'celery-operator.dev/backfill': `${RANGE[1]}/${RANGE[3]}` };
  await scene.namespace.patch(KIND, 'it', { metadata: { annotations } });
  const status = await scene.status('it', ({ backfill }) => backfill);
  expect(status.backfill.problem).toContain(tooMany);
  expect(await scene.slotsRun('it')).toEqual([]);
});

test.concurrent('arguments reach the worker as written, through kubectl and the API server', async (context) => {
  const scene = await stage(context);
  const args = [
    JSON.rawJSON('9223372036854775807'),
    null,
    'no',
    '0o17',
    '\u2028',
    [null, 0.5, 1e-7],
    {},
  ];
  const kwargs = { n: JSON.rawJSON('-9007199254740993'), nested: { '': null } };
  const manifest = scheduleManifest('it', {
    every: '1s',
    task: { name: 'describe', args, kwargs },
  });
  const input = formatManifests([{ apiVersion: API_VERSION, ...manifest }], 'yaml');
  await scene.namespace.kubectl(['apply', '--server-side', '-f', '-'], { input });
  await startLeader(context, scene.namespace);
  const { recentRuns } = await scene.status('it', ({ lastRunTime }) => lastRunTime);
  const sent = recentRuns.find(({ taskId }: any) => taskId);
  expect(await scene.ledger.waitForStarts([sent.taskId])).toMatchObject([
    {
      args: "(9223372036854775807, None, 'no', '0o17', '\\u2028', [None, 0.5, 1e-07], {})",
      kwargs: "{'n': -9007199254740993, 'nested': {'': None}}",
    },
  ]);
  expect(await scene.namespace.kubectl(['get', 'cschedule'])).toMatch(
    /it +True +every 1s +describe/,
  );
});

test.concurrent.for([
  [{}, 'set exactly one of'],
  [{ cron: '@daily', every: '1h' }, 'set exactly one of'],
  [{ every: '999ms' }, 'every must be at least 1s'],
  [{ every: '1h', startingDeadline: '0s' }, 'startingDeadline must be at least 1s'],
  [{ every: '1h', startAt: DAYS[1], endAt: DAYS[1] }, 'endAt must be after startAt'],
  [{ at: DAYS[0], startAt: DAYS[1] }, 'at must not be before startAt'],
  [{ at: 'tomorrow' }, 'date-time'],
  [{ solar: { event: 'sunset', latitude: 91, longitude: 0 } }, 'latitude'],
  [{ every: '1h', task: { name: 'a', routingKey: 'b' } }, 'routingKey needs exchange'],
  [{ every: '1h', task: { name: 'a', kwargs: {}, kwargsJson: '{}' } }, 'not both'],
] as const)('the API server refuses %j', async ([spec, message]) => {
  const manifest = scheduleManifest('it', { task: { name: 'a' }, ...spec });
  await expect((await freshNamespace()).apply(manifest)).rejects.toThrow(message);
});

test.concurrent('a pool at zero is woken ahead of a slot, and for no other queue', async (context) => {
  const { namespace, create } = await stage(context);
  const slot = (Math.floor(Date.now() / 1000) + 86_400) * 1000;
  const clock = settableClock(slot - 2000);
  await namespace.apply(poolManifest({ queues: ['nightly'] }));
  await namespace.apply(poolManifest({ queues: ['idle'] }, 'idle'));
  await create('later', { at: iso(slot + 3_600_000) }, { queue: 'idle' });
  await create('suspended', { at: iso(slot), suspend: true }, { queue: 'idle' });
  await startLeader(context, namespace, clock);
  const pool = (name: string, replicas: number) =>
    namespace.waitForObject(
      'CeleryWorkerPool',
      name,
      (o) => o.status?.desiredReplicas === replicas,
    );
  await pool('shop', 0);

  await create('soon', { at: iso(slot) }, { queue: 'nightly' });
  await pool('shop', 1);
  expect((await namespace.get('Deployment', 'shop')).spec.replicas).toBe(1);
  expect((await pool('idle', 0)).status.replicas ?? 0).toBe(0);
  expect((await namespace.get(KIND, 'soon')).status.lastRunTime).toBeUndefined();
});
