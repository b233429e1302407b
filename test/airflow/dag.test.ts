import { expect, test } from 'vitest';
import { step } from '../../rig/progress.ts';
import { expectToHold } from '../../rig/wait.ts';
import { evict, sidecarState, waitForEvent, waitForPhase } from '../support/cluster/workers.ts';
import { startSite } from './site.ts';

const SLOWLY = { timeoutMs: 300_000 };
/** Longer than the 30 s that a pod is given unless it asks for more. */
const DRAIN_MS = 35_000;

test("a DAG runs on a pool that follows Airflow's worker: from zero, through a rollout and an eviction, and back to zero", async (context) => {
  const { airflow, namespace, pool } = await startSite(context);
  const kubectl = (...args: string[]) => namespace.kubectl(args);
  // One pod starts with no work, to show that Airflow's own settings lead to the same broker.
  await pool.waitForCondition(undefined, SLOWLY);
  await step('Waiting for the trial pod to go', () => pool.waitForPods(0, SLOWLY));
  expect(pool.history()).toHaveLength(1);
  expect(pool.sizes().at(-1)).toBe(0);

  const run = await airflow.trigger('first');
  const podRunning = async (id: string) => {
    const { hostname } = await run.waitForTask(id, 'running');
    return pool.pods().find(({ status }) => status.podIP === hostname);
  };
  const expectToFinishOn = async (pod: string, id: string) => {
    // A rollout first starts another Airflow, which is slow on a busy machine.
    await namespace.waitForObject('Pod', pod, ({ metadata }) => metadata.deletionTimestamp, SLOWLY);
    await waitForPhase(pool, pod, 'Draining');
    await waitForEvent(pool, 'Draining', `${pod} stopped taking tasks, with 1 task running`);
    const isRunning = async () => (await run.task(id)).state === 'running';
    await expectToHold(`${id} runs`, isRunning, { forMs: DRAIN_MS, intervalMs: 1000 });
    expect(await run.log(id)).toContain(`Holding on ${pod}`);
    await airflow.release(id);
    await step(`Waiting for ${pod} to finish ${id} and go`, () => pool.waitForPodGone(pod));
    await run.waitForTask(id, 'success');
    expect(await run.result(id)).toBe(pod);
  };

  await step('Waking the pool', () => run.waitForTask('numbers', 'success'));
  const { metadata, spec } = await podRunning('rolled');
  const first: string = metadata.name;
  const [{ livenessProbe }] = spec.containers;
  const ping = await kubectl('exec', first, '-c', 'worker', '--', ...livenessProbe.exec.command);
  expect(ping).toContain('pong');
  // Airflow starts Celery from Python, and the probe must have come along.
  expect(await sidecarState(pool, first)).toMatchObject({
    phase: 'Consuming',
    worker: { pool: 'prefork', slots: 16, queues: ['default'] },
    problems: [],
  });

  // As `helm upgrade` does when Airflow's settings change.
  const annotations = { 'checksum/airflow-config': 'second' };
  const patch = JSON.stringify({ spec: { template: { metadata: { annotations } } } });
  await kubectl('patch', 'statefulset', 'airflow-worker', '--patch', patch);
  await expectToFinishOn(first, 'rolled');

  const second = await podRunning('evicted');
  expect(second.metadata.annotations).toMatchObject(annotations);
  await evict(namespace, second.metadata.name);
  await expectToFinishOn(second.metadata.name, 'evicted');

  await run.waitForSuccess();
  expect(await run.result('total')).toBe(1 + 4 + 9);
  const tasks = await run.tasks();
  expect(tasks.map((task) => `${task.task_id} ${task.state} ${task.try_number}`).sort()).toEqual(
    ['evicted', 'numbers', 'rolled', 'shell', 'square', 'square', 'square', 'total'].map(
      (id) => `${id} success 1`,
    ),
  );

  await step('Waiting for zero', () => pool.waitForPods(0, SLOWLY));
  expect(pool.sizes().at(-1)).toBe(0);
  for (const { name, restarts } of pool.history()) expect(restarts, name).toBe(0);
  const warning = await pool.waitForCondition({ type: 'Warning' });
  expect(warning.message).toMatch(/^The claim templates .* to spec\.ignoreWarnings$/);
  expect((await namespace.get('StatefulSet', 'airflow-worker')).spec.replicas).toBe(0);
});
