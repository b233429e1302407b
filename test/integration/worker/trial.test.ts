import { describe, expect, test } from 'vitest';
import { expectToHold } from '../../../rig/wait.ts';
import { SIDECAR_ROUTES } from '../../../src/protocol/pod.ts';
import { sample } from '../../support/tiers.ts';
import { describeVariant, setStage, type Stage, type Variant } from './stage.ts';

const VARIANTS: Variant[] = [
  { broker: 'redis' },
  { broker: 'rabbitmq', pool: 'threads', acksLate: true },
  { broker: 'rabbitmq' },
  { broker: 'redis', pool: 'gevent', celery: '5.2' },
];

async function podOnTrial(stage: Stage, env: Record<string, string> = {}) {
  const pod = await stage.pod({ config: { onTrial: true, concurrency: 8 }, env, token: 'token' });
  const post = (body: unknown, headers: object = pod.headers) =>
    fetch(pod.url + SIDECAR_ROUTES.clearance, {
      method: 'POST',
      headers: { ...headers },
      body: JSON.stringify(body),
    });
  return Object.assign(pod, {
    post,
    clear: (badRuns: number, overdue: string[] = []) =>
      post({ instance: pod.state().instance, badRuns, overdue }),
  });
}

const expectStartsToStay = ({ ledger }: Stage, count: number) =>
  expectToHold(`${count} starts`, async () => (await ledger.entries('start')).length === count, {
    forMs: 1500,
  });

describe.concurrent('a worker on trial', () => {
  test.for(sample(VARIANTS, 2).map((variant) => [describeVariant(variant), variant] as const))(
    'harms one task of a backlog for each clearance, and leaves the rest to others: %s',
    async ([, variant]) => {
      await using stage = await setStage(variant);
      const ids = await stage.send('job_0', { count: 200 });
      const pod = await podOnTrial(stage, { LEDGER_BREAKS: 'fail:*' });
      await expectStartsToStay(stage, 0);
      for (const badRuns of [0, 1]) {
        await pod.clear(badRuns);
        await pod.waitForState('a bad run', ({ trial }) => trial?.badRuns === badRuns + 1);
      }
      expect(pod.state().trial?.badRun).toEqual({ name: 'job_0', exception: 'KeyError' });

      await stage.pod();
      await stage.ledger.waitForEnds(ids.length - 2);
      expect(await stage.ledger.entries('error')).toHaveLength(2);
      expect(new Set(await stage.ledger.startsOf(ids))).toEqual(new Set([1]));
      expect(pod.faults()).toEqual([]);
    },
  );

  test('earns slots for each name by itself, and one more for a run that has been scored', async () => {
    await using stage = await setStage({ broker: 'redis' });
    const pod = await podOnTrial(stage);
    await pod.clear(0);
    await stage.ledger.waitForEnds(await stage.send('sleep', { count: 10 }));
    const held = await stage.send('hold', { count: 6 });
    const [first] = await stage.ledger.waitForStarts(held.slice(0, 1));
    await expectStartsToStay(stage, 11);

    await pod.clear(0, [first!.id]);
    await stage.ledger.waitForStarts(12);
    await expectStartsToStay(stage, 12);
    await stage.ledger.release();
    await stage.ledger.waitForEnds(held);
    await stage.ledger.expectRanOnce(held);
  });

  test.for([
    ['kills its child', 'job_0', 'WorkerLostError'],
    ['retries', 'retry_once', 'Retry'],
    ['is not in the app', 'missing', 'NotRegistered'],
  ] as const)('stops at a task that %s', async ([, name, exception]) => {
    await using stage = await setStage({ broker: 'redis' });
    await stage.send(name, { count: 20 });
    const pod = await podOnTrial(stage, { LEDGER_BREAKS: 'kill_child:*' });
    await pod.clear(0);
    await pod.waitForState('a bad run', ({ trial }) => trial?.badRun);
    await expectToHold('no other', () => pod.state().trial?.badRuns === 1, { forMs: 1500 });
    expect(pod.state().trial?.badRun).toEqual({ name, exception });
  });

  test('takes no clearance without the token, of another worker, or of another shape', async () => {
    await using stage = await setStage({ broker: 'redis' });
    await stage.send('sleep');
    const pod = await podOnTrial(stage);
    const clearance = { instance: pod.state().instance, badRuns: 0, overdue: [] };
    const answers = [
      await pod.post(clearance, {}),
      await pod.post({ ...clearance, instance: 'earlier' }),
      await pod.post({ ...clearance, badRuns: 'all' }),
    ];
    expect(answers.map(({ status }) => status)).toEqual([403, 202, 400]);
    await expectStartsToStay(stage, 0);
  });
});
