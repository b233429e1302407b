import { describe, expect, test } from 'vitest';
import { sample } from '../../support/tiers.ts';
import { setStage, type Stage } from './stage.ts';

const SETTINGS = {
  task_time_limit: 5,
  worker_max_tasks_per_child: 1,
  task_annotations: { echo: { rate_limit: '1/s' } },
};

async function expectSettingsToWork(stage: Stage, options: Parameters<Stage['pod']>[0]) {
  const { ledger, send } = stage;
  const pod = await stage.pod({
    ...options,
    config: { queues: ['mine'], concurrency: 3, settings: SETTINGS, ...options?.config },
  });
  expect(pod.state().worker).toMatchObject({ slots: 3, queues: ['mine'] });
  await send('hold', { queue: 'mine' });
  const limited = await send('echo', { queue: 'mine', count: 5 });
  await pod.waitForState('a task behind the rate limit', () => pod.counts().rateLimited > 0);
  const starts = await ledger.waitForStarts(limited);
  expect(starts.at(-1)!.time - starts[0]!.time).toBeGreaterThan(2000);
  expect(new Set(starts.map(({ pid }) => pid)).size).toBe(5);
  const { failed } = await pod
    .waitForState('the time limit', () =>
      pod.tasks().find((row) => row.name === 'hold' && row.failed.length > 0),
    )
    .then((row) => row!);
  expect(failed).toEqual([{ exception: 'TimeLimitExceeded', count: 1 }]);
  return pod;
}

describe.concurrent("the pool's settings", () => {
  test('win over the command and the app', async () => {
    const settings = { task_time_limit: 3600 };
    await using stage = await setStage({ broker: 'rabbitmq' }, { settings });
    const args = ['--queues=other', '--concurrency=1', '--max-tasks-per-child=100'];
    const pod = await expectSettingsToWork(stage, { args });
    expect(pod.faults()).toEqual([{ code: 'QueuesOverridden' }]);
  });

  test.for(sample(['5.4', '5.7'], -1))(
    'win over CELERY_ names in Django, Celery %s',
    async (celery) => {
      await using stage = await setStage({ broker: 'redis', celery }, { extras: ['django'] });
      const transportOptions = { visibility_timeout: 222 };
      const pod = await expectSettingsToWork(stage, {
        app: 'django_site',
        config: { transportOptions },
      });
      expect(pod.faults()).toEqual([]);
      const stats = await stage.celery(
        'inspect',
        'stats',
        '--json',
        '--timeout=10',
        `-d`,
        `celery@${pod.host}`,
      );
      expect(JSON.parse(stats)[`celery@${pod.host}`].broker.transport_options).toEqual({
        visibility_timeout: 222,
        max_connections: 7,
      });
    },
  );

  test('reach an app that is finalized early and started by worker_main()', async () => {
    await using stage = await setStage({ broker: 'redis', celery: '5.5' });
    const pod = await expectSettingsToWork(stage, {
      command: ['-m', 'ledger_app.variations'],
      env: { LEDGER_VARIATIONS: 'finalized' },
    });
    expect(pod.faults()).toEqual([{ code: 'QueuesOverridden' }]);
  });

  test('are reported when misspelt or unusable, and the worker still works', async () => {
    await using stage = await setStage({ broker: 'redis' });
    const settings = {
      task_time_limt: 5,
      task_soft_time_limit: 'soon',
      task_default_rate_limit: '10/fortnight',
      worker_max_tasks_per_child: 0,
      worker_pool: 'gevent',
    };
    const pod = await stage.pod({ config: { settings } });
    expect(pod.faults()).toEqual([
      { code: 'UnknownSetting', subject: 'task_time_limt' },
      ...Object.keys(settings)
        .slice(1)
        .map((subject) => ({ code: 'InvalidSetting', subject })),
    ]);
    await stage.ledger.waitForEnds(await stage.send('sleep'));
  });

  test.for([
    { args: [], settings: {}, config: {}, slots: 3 },
    { args: [], settings: { worker_concurrency: 1 }, config: {}, slots: 1 },
    { args: ['--autoscale=9,1'], settings: {}, config: { concurrency: 2 }, slots: 2 },
  ])('give $slots slots with $args, $settings and $config', async (row) => {
    await using stage = await setStage({ broker: 'redis' }, { settings: row.settings });
    const pod = await stage.pod({
      args: [...row.args, '--queues=x,y'],
      config: { defaultConcurrency: 3, ...row.config },
    });
    expect(pod.state().worker).toMatchObject({ slots: row.slots, queues: ['x', 'y'] });
  });
});
