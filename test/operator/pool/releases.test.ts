// A real operator, broker and workers. test/cluster/release.test.ts has Kubernetes' own rollouts.
import { describe, expect, test, type TestContext } from 'vitest';
import { expectToHold, waitFor } from '../../../rig/wait.ts';
import { nextDeploymentName } from '../../../src/manifests/next-deployment.ts';
import { cli, sharedKube, startOperator } from '../../support/operator.ts';
import { IN_FULL } from '../../support/tiers.ts';
import { queueState, startFakePod } from '../fake-pod.ts';
import {
  brokerManifest,
  followerManifest,
  poolManifest,
  sourceManifest,
  WORKER,
} from '../manifests.ts';
import { KIND, PATIENTLY, startSite } from '../recovery/site.ts';
import { sceneWithRedis } from '../scene.ts';
import { startRedis } from '../../support/brokers/index.ts';
import type { Namespace } from '../../support/kube/namespace.ts';

const NEXT = nextDeploymentName({ name: 'shop' });
const HALT = {
  rollout: { onRegression: 'Halt' },
  strategy: { rollingUpdate: { maxSurge: '10%' } },
};
const withImage = (image: string) => ({
  template: { spec: { containers: [{ ...WORKER, image }] } },
});

const waitForImage = (namespace: Namespace, name: string, image: string) =>
  namespace.waitForObject(
    'Deployment',
    name,
    ({ spec }) => spec.template.spec.containers[0].image === image,
  );
const waitForRollout = (namespace: Namespace, check: (rollout: any) => unknown) =>
  namespace.waitForObject(
    KIND,
    'shop',
    ({ status }) => status?.rollout && check(status.rollout),
    PATIENTLY,
  );
const command = (namespace: Namespace, ...args: string[]) =>
  cli([...args, '-n', namespace.name, '--kubeconfig', sharedKube().kubeconfig]);

async function provenPool(context: TestContext, manifests = [poolManifest({ replicas: 1 })]) {
  const scene = await sceneWithRedis(context);
  for (const manifest of manifests) await scene.namespace.apply(manifest);
  const pod = await startFakePod(context, scene.namespace);
  await waitForRollout(scene.namespace, ({ state }) => state === 'Proven');
  return { ...scene, pod };
}

describe.concurrent('a release', () => {
  test('harms no more for a change of leader in its trial, and stays halted through another', async (context) => {
    const site = await startSite(context, { broker: 'redis' }, { pool: { ...HALT, replicas: 1 } });
    const { namespace, ledger } = site;
    await site.pod();
    await waitForRollout(namespace, ({ state }) => state === 'Proven');
    await namespace.patch(KIND, 'shop', { spec: withImage('shop:2') });
    const onTrial = { deployment: NEXT, env: { LEDGER_BREAKS: 'fail:*' } };
    const first = await site.pod(onTrial);
    const ids = await site.send('job_0', { count: 3000, args: [0.1] });
    await waitForRollout(namespace, ({ trial }) => trial.comparedRuns >= 1);
    await site.operator.kill();
    await expectToHold(
      'the pod takes nothing more',
      async () => (await ledger.entries('error')).length <= 3,
      { forMs: 3000 },
    );

    const second = await startOperator({ namespace });
    context.onTestFinished(() => second.dispose());
    await namespace.waitForObject(
      'Deployment',
      NEXT,
      ({ spec }) => spec.template.metadata.annotations['celery-operator.dev/trial-pod'] === '2',
      PATIENTLY,
    );
    await first.leave();
    await site.pod(onTrial);
    const { message } = await namespace.waitForCondition(
      KIND,
      'shop',
      { type: 'Stalled' },
      PATIENTLY,
    );
    expect(message).toContain('task job_0 fails with KeyError in 100% of its runs, against 0%');
    expect((await ledger.entries('error')).length).toBeLessThanOrEqual(6);
    expect(Math.max(...(await ledger.startsOf(ids)))).toBe(1);

    await second.kill();
    const third = await startOperator({ namespace });
    context.onTestFinished(() => third.dispose());
    await namespace.patch(KIND, 'shop', { spec: { replicas: 3 } });
    const { spec } = await namespace.waitForObject(
      'Deployment',
      'shop',
      ({ spec }) => spec.replicas === 3,
      PATIENTLY,
    );
    expect(spec.template.spec.containers[0].image).toBe('shop:1');
    expect((await namespace.list('Deployment')).map(({ metadata }) => metadata.name)).toEqual([
      'shop',
    ]);
  });

  test('of a followed template is tried, promoted and rolled back', async (context) => {
    const { namespace } = await provenPool(context, [
      sourceManifest('Deployment'),
      followerManifest('Deployment', { ...HALT, replicas: 1 }),
    ]);
    await namespace.apply(
      sourceManifest('Deployment', { containers: [{ ...WORKER, image: 'shop:2' }] }),
    );
    await waitForImage(namespace, NEXT, 'shop:2');
    await waitForImage(namespace, 'shop', 'shop:1');
    await waitForRollout(namespace, ({ held }) => held === 'OnTrial');

    expect(await command(namespace, 'promote', 'shop')).toMatchObject({ code: 0 });
    await waitForImage(namespace, 'shop', 'shop:2');
    expect(await command(namespace, 'rollback', 'shop')).toMatchObject({ code: 0 });
    await waitForImage(namespace, 'shop', 'shop:1');
    await namespace.waitForCondition(KIND, 'shop', { type: 'Stalled', reason: 'RolledBack' });
  });

  test('whose pod has no meter is halted', async (context) => {
    const { namespace } = await provenPool(context, [poolManifest({ ...HALT, replicas: 1 })]);
    await namespace.patch(KIND, 'shop', { spec: withImage('shop:2') });
    await startFakePod(context, namespace, { pool: NEXT, phase: 'NoProbe' });
    const { message } = await namespace.waitForCondition(KIND, 'shop', { type: 'Stalled' });
    expect(message).toContain('cannot be metered');
  });

  test('that is the first can be neither promoted nor rolled back', async (context) => {
    const { namespace } = await provenPool(context);
    const answers = await Promise.all([
      command(namespace, 'promote', 'shop'),
      command(namespace, 'rollback', 'shop'),
      command(namespace, 'rollback', 'other'),
    ]);
    expect(answers.map(({ code, stderr }) => `${code} ${stderr}`)).toEqual([
      expect.stringMatching(/^1 .*has nothing to promote/),
      expect.stringMatching(/^1 .*knows no good template before/),
      expect.stringMatching(/^1 .*has no CeleryWorkerPool named other/),
    ]);
  });
});

describe.concurrent('with no release', () => {
  test('a task that begins to fail is warned of until it runs well, unless it is ignored', async (context) => {
    const rollout = { ignoreTasks: ['job_1*'], ignoreExceptions: ['ValueError'] };
    const site = await startSite(context, { broker: 'redis' }, { pool: { replicas: 1, rollout } });
    await site.pod();
    await site.send('fail', { count: 40 });
    for (const name of ['job_10', 'job_0']) await site.send(name, { count: 40, args: [0, true] });
    const { message } = await site.waitForEvent('TasksFailing');
    expect(message).toBe("Most runs fail of job_0 (100%, ConnectionError); see the workers' logs");
    await site.waitForMetric('celery_pool_task_failing', 1, 'name="job_0"');

    await site.send('job_0', { count: 60 });
    await site.namespace.waitForCondition(KIND, 'shop', { type: 'Warning', status: 'False' });
  });

  test.runIf(IN_FULL)('a pool whose every slot hangs is warned of', async (context) => {
    const site = await startSite(context, { broker: 'redis' }, { pool: { replicas: 1 } });
    await site.pod();
    await site.ledger.release('open');
    await site.ledger.waitForEnds(await site.send('hold', { count: 5, args: ['open'] }));
    await site.send('hold', { count: site.slots });
    await site.waitForEvent('TasksStuck', '(hold)');
    await site.waitForMetric('celery_pool_tasks_stuck', 1);
    await site.ledger.release();
    await site.namespace.waitForCondition(KIND, 'shop', { type: 'Warning', status: 'False' });
  });
});

describe.concurrent("when a broker's address changes", () => {
  const urlOf = async (namespace: Namespace, name: string) =>
    (await namespace.waitForObject('Deployment', name)).spec.template.spec.containers[0].env.find(
      ({ name }: any) => name === 'CELERY_BROKER_URL',
    ).value;

  test('a busy worker stays through a change of leader, until promote ends the move', async (context) => {
    const { namespace, operator, redis, pod } = await provenPool(context);
    await using other = await startRedis();
    pod.report({ queues: [queueState('celery', { running: 1 })] });
    await namespace.apply(brokerManifest({ url: other.url }));
    await namespace.waitForCondition(KIND, 'shop', { reason: 'MovingBroker' });
    await operator.kill();
    const second = await startOperator({ namespace });
    context.onTestFinished(() => second.dispose());
    await namespace.patch(KIND, 'shop', { spec: { replicas: 2 } });
    await namespace.waitForObject('Deployment', NEXT, ({ spec }) => spec.replicas === 2, PATIENTLY);
    expect([await urlOf(namespace, 'shop'), await urlOf(namespace, NEXT)]).toEqual([
      redis.url,
      other.url,
    ]);

    expect(await command(namespace, 'promote', 'shop')).toMatchObject({ code: 0 });
    await waitFor('the new address', async () => (await urlOf(namespace, 'shop')) === other.url);
    await waitFor('a warning', async () =>
      (await namespace.events('shop')).some(({ reason }) => reason === 'TasksLeftBehind'),
    );
  });

  test('a pool at zero with empty queues goes at once', async (context) => {
    const { namespace } = await sceneWithRedis(context);
    await using other = await startRedis();
    await namespace.apply(poolManifest());
    await namespace.waitForCondition(KIND, 'shop');
    await namespace.apply(brokerManifest({ url: other.url }));
    await waitFor('the new address', async () => (await urlOf(namespace, 'shop')) === other.url);
    expect(await namespace.list('Deployment')).toMatchObject([{ spec: { replicas: 0 } }]);
  });
});
