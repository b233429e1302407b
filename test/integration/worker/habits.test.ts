// Other people's apps. Where plain Celery sets the standard, each runs without the probe too.
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { attempt } from '../../../rig/processes.ts';
import { expectToHold, waitFor } from '../../../rig/wait.ts';
import { holdScript } from '../../../src/manifests/pre-stop.ts';
import { CONFIG_VARIABLE, STUCK_FILE } from '../../../src/protocol/pod.ts';
import { sample } from '../../support/tiers.ts';
import { startApp } from '../../support/worker.ts';
import { PROBE, type Pod, type PodOptions } from './pod.ts';
import { setStage, type Stage } from './stage.ts';

const CLEAN_EXIT = { code: 0, signal: null };
/** A drain gives an idle worker's still event loop this long, at most 15 s. */
const IMPATIENT = { health: { stuckAfterSeconds: 2 } };
const PAST_ITS_PATIENCE = { forMs: 9000 };

const withHabit = (habit: string): Partial<PodOptions> => ({
  app: 'ledger_app.habits',
  env: { LEDGER_HABIT: habit },
});

/** Returns the pod, and how the kubelet would end it. */
async function startEither(stage: Stage, kind: string, habit: string) {
  const options = { ...withHabit(habit), config: IMPATIENT };
  if (kind !== 'plain') {
    const pod = await stage.pod(options);
    return { pod, stop: () => (kind === 'deleted' ? pod.remove() : terminate(pod)) };
  }
  const env = { ...options.env, [CONFIG_VARIABLE]: undefined };
  const pod = await stage.pod({ ...options, env, wait: false });
  await stage.ledger.waitForEnds(await stage.send('sleep'));
  return { pod, stop: () => terminate(pod) };
}

const terminate = ({ worker }: Pod) => (worker.signal('SIGTERM'), worker.exited);
const notesOf = async ({ ledger }: Stage) =>
  (await ledger.notes()).map(({ what, id }) => `${what} ${id}`);
const waitForNote = (stage: Stage, note: string) =>
  waitFor(note, async () => (await notesOf(stage)).includes(note), { timeoutMs: 60_000 });
const isMarkedStuck = (pod: Pod) => existsSync(join(pod.directory, STUCK_FILE));

describe.concurrent('work that passes by the probe', () => {
  test.for(sample(['solo', 'prefork'], -1))('is counted and waited for: %s', async (pool) => {
    await using stage = await setStage(
      { broker: 'redis', celery: '5.6', pool },
      { extras: ['celery-batches'] },
    );
    const pod = await stage.pod({ ...withHabit('batches'), config: IMPATIENT });
    await stage.send('press', { count: 3 });
    await pod.waitForState('three to be kept', ({ queues }) => queues[0]?.kept === 3);
    await stage.send('press');
    await pod.waitForCounts({ running: 1 });

    const removed = pod.remove();
    await expectToHold('it stays', () => pod.state().phase !== 'Drained', PAST_ITS_PATIENCE);
    await stage.ledger.release();
    expect(await removed).toEqual(CLEAN_EXIT);
    expect(await notesOf(stage)).toEqual([
      'batch of 4 began',
      'batch of 4 ended',
      'shutdown ended',
    ]);
    expect(pod.state().drain).toMatchObject({ running: 1, requeued: 0, abandoned: 0 });
  });

  test('is reported if the deadline cuts it', async () => {
    await using stage = await setStage(
      { broker: 'rabbitmq', celery: '5.6' },
      { extras: ['celery-batches'] },
    );
    const shutdown = { timeoutSeconds: 2, onTimeout: 'Abandon' } as const;
    const pod = await stage.pod({ ...withHabit('batches'), config: { shutdown } });
    await stage.send('press', { count: 4 });
    await pod.waitForCounts({ running: 1 });
    await pod.remove();
    expect(pod.state().drain).toMatchObject({ requeued: 1 });
    await stage.ledger.release();
    await stage.pod(withHabit('batches'));
    await waitForNote(stage, 'batch of 4 ended');
  });
});

test.concurrent.for(
  sample([
    ['gevent', 'timeout'],
    ['threads', 'anything'],
    ['threads', 'shutdown'],
  ]),
)('a BaseException holds up no later drain: %s, %s', async ([pool, by]) => {
  await using stage = await setStage({ broker: 'redis', pool });
  const pod = await stage.pod(withHabit('none'));
  await stage.ledger.waitForErrors(await stage.send('interrupted', { args: [by] }));
  await pod.waitForCounts({ running: 0, finished: 1 });
  expect(await pod.remove({ graceSeconds: 3600 })).toEqual(CLEAN_EXIT);
  expect(await notesOf(stage)).toContain('shutdown ended');
  expect(pod.tasks()).toMatchObject([{ name: 'interrupted', failed: [{ count: 1 }] }]);
});

describe.concurrent.for(['plain', 'deleted'])('the notices of a %s worker', (kind) => {
  test.for(sample(['gevent', 'solo']))('reach a task that never yields: %s', async (pool) => {
    await using stage = await setStage({ broker: 'redis', pool });
    const { stop } = await startEither(stage, kind, 'none');
    const ids = await stage.send('crunch');
    await stage.ledger.waitForStarts(ids);
    expect(await stop()).toEqual(CLEAN_EXIT);
    await stage.ledger.expectRanOnce(ids);
  });
});

test.concurrent.for(
  sample(
    [
      ['plain', 'sigterm-first', 'save'],
      ['deleted', 'sigterm-first', 'save'],
      ['signalled', 'sigterm-last', 'save'],
      ['deleted', 'slow-goodbye', 'goodbye'],
    ],
    2,
  ),
)('a slow handler of a %s worker runs once, to its end: %s', async ([kind, habit, what]) => {
  await using stage = await setStage({ broker: 'redis' });
  const { pod, stop } = await startEither(stage, kind, habit);
  const stopped = stop();
  await waitForNote(stage, `${what} began`);
  await expectToHold('it stays', () => pod.worker.running, PAST_ITS_PATIENCE);
  await stage.ledger.release();
  expect(await stopped).toEqual(CLEAN_EXIT);
  expect(await notesOf(stage)).toEqual([`${what} began`, `${what} ended`, 'shutdown ended']);
});

describe.concurrent('health', () => {
  test('a slow start is given startTimeout, and no more', async () => {
    await using stage = await setStage({ broker: 'redis' });
    const start = (startTimeoutSeconds: number) => {
      const health = { stuckAfterSeconds: 2, startTimeoutSeconds };
      return stage.pod({ ...withHabit('slow-hello'), config: { health }, wait: false });
    };
    const [patient, hasty] = await Promise.all([start(600), start(6)]);
    await waitFor('the mark', () => isMarkedStuck(hasty), { timeoutMs: 60_000 });
    await expectToHold('no mark', () => !isMarkedStuck(patient), { forMs: 4000 });
    await stage.ledger.release();
    await patient.waitForPhase('Consuming');
  });

  test('a worker whose children never come up says so, and lets go of its tasks', async () => {
    const settings = { worker_max_tasks_per_child: 1, worker_proc_alive_timeout: 3 };
    await using stage = await setStage({ broker: 'redis' }, { settings });
    const config = { concurrency: 1, health: { stuckAfterSeconds: 8 } };
    const pod = await stage.pod({ ...withHabit('slow-children'), config });
    await stage.ledger.release('slow');
    const ids = await stage.send('sleep', { count: 2 });
    await pod.waitForPhase('NotConsuming');
    expect(pod.state().problems).toContainEqual({ code: 'ChildrenNotStarting' });
    expect(await pod.isReady()).toBe(false);

    await stage.pod();
    await stage.ledger.waitForEnds(ids);
    await stage.ledger.expectRanOnce(ids);
    await waitFor('the mark', () => isMarkedStuck(pod));
    await stage.ledger.release();
    await pod.waitForPhase('Consuming');
    expect(pod.state().problems).toEqual([]);
  });
});

test.concurrent("the user's preStop runs, and then lasts as long as the drain", async () => {
  await using stage = await setStage({ broker: 'redis' });
  const pod = await stage.pod();
  const ids = await stage.send('hold');
  await stage.ledger.waitForStarts(ids);
  let hasEnded = false;
  const theirs = ['sh', '-c', 'echo "$0"; exit 3', 'a b; $HOME'];
  const hook = attempt(['sh', '-c', holdScript(pod.directory), 'celery-operator', ...theirs]);
  void hook.then(() => (hasEnded = true));
  await pod.waitForPhase('Draining');
  await expectToHold('it waits', () => !hasEnded, { forMs: 2000 });
  await stage.ledger.release();
  expect(await hook).toMatchObject({ code: 3, stdout: 'a b; $HOME\n' });
  expect(await terminate(pod)).toEqual(CLEAN_EXIT);
  await stage.ledger.expectRanOnce(ids);
});

test.concurrent("a drained worker outlasts the user's preStop, which its exit would cut short", async () => {
  await using stage = await setStage({ broker: 'redis' });
  const pod = await stage.pod();
  const [begun, gate] = [join(pod.directory, 'begun'), join(pod.directory, 'gate')];
  const theirs = ['sh', '-c', 'echo >"$0"; until [ -e "$1" ]; do sleep 0.1; done', begun, gate];
  const hook = attempt(['sh', '-c', holdScript(pod.directory), 'celery-operator', ...theirs]);
  await waitFor('their hook', () => existsSync(begun));
  let hasExited = false;
  void pod.worker.exited.then(() => (hasExited = true));
  await pod.requestDrain();
  await pod.waitForPhase('Drained');
  await expectToHold('it stays', () => !hasExited, PAST_ITS_PATIENCE);
  writeFileSync(gate, '');
  expect(await hook).toMatchObject({ code: 0 });
  expect(await terminate(pod)).toEqual(CLEAN_EXIT);
});

test.concurrent('a second worker in the pod is reported', async () => {
  await using stage = await setStage({ broker: 'redis', pool: 'solo' });
  const pod = await stage.pod();
  const config = {
    shutdown: { timeoutSeconds: 60, onTimeout: 'Abandon' },
    defaultConcurrency: 1,
    prefetch: 'App',
    settings: {},
    transportOptions: {},
  };
  const env = {
    [CONFIG_VARIABLE]: JSON.stringify(config),
    CELERY_OPERATOR_RUN_DIRECTORY: pod.directory,
    PYTHONPATH: PROBE,
    PYTHONDONTWRITEBYTECODE: '1',
  };
  const second = await startApp('-m celery -A ledger_app worker -P solo -n second'.split(' '), {
    ...stage,
    env,
  });
  try {
    await pod.waitForState('a problem', ({ problems }) => problems.length > 0);
    expect(pod.state().problems).toEqual([{ code: 'SecondWorker' }]);
  } finally {
    await second.kill();
  }
});
