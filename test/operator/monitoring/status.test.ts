import { readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, test, type TestContext } from 'vitest';
import { parse } from 'yaml';
import { kubeEnvironment } from '../../../rig/kube/client.ts';
import { temporaryFolder } from '../../../rig/paths.ts';
import { Process, run } from '../../../rig/processes.ts';
import { program } from '../../../rig/programs.ts';
import type { Namespace } from '../../support/kube/namespace.ts';
import { cli, freshNamespace } from '../../support/operator.ts';
import { queueState } from '../fake-pod.ts';
import { poolManifest } from '../manifests.ts';
import { sceneWithRedis } from '../scene.ts';
import { POLL, watchedPod } from './support.ts';

const bundle = () => join(process.env.RIG_BUNDLE!, 'celery-operator.js');

function folderFor({ onTestFinished }: TestContext): string {
  const folder = temporaryFolder('status');
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return folder;
}

/** A kubeconfig whose context `reader` is in the namespace, and may only get and list these. */
async function readerOf(context: TestContext, namespace: Namespace, resources: string) {
  await namespace.apply({ kind: 'ServiceAccount', metadata: { name: 'reader' } });
  await namespace.kubectl([
    'create',
    'role',
    'reader',
    '--verb=get,list',
    `--resource=${resources}`,
  ]);
  const account = `--serviceaccount=${namespace.name}:reader`;
  await namespace.kubectl(['create', 'rolebinding', 'reader', '--role=reader', account]);
  const token = (await namespace.kubectl(['create', 'token', 'reader'])).trim();
  const { clusters } = parse(readFileSync(namespace.kube.kubeconfig, 'utf8'));
  const reader = { cluster: clusters[0].name, user: 'reader', namespace: namespace.name };
  const file = join(folderFor(context), 'kubeconfig');
  const users = [{ name: 'reader', user: { token } }];
  const contexts = [{ name: 'reader', context: reader }];
  writeFileSync(
    file,
    JSON.stringify({ apiVersion: 'v1', kind: 'Config', clusters, users, contexts }),
  );
  return ['--kubeconfig', file, '--context', 'reader'];
}

describe.concurrent('status', () => {
  test('shows a namespace on one screen, as a kubectl plugin too, and follows it', async (context) => {
    const { expect } = context;
    const { namespace, redis, setDepth } = await sceneWithRedis(context);
    await setDepth('celery', 41);
    await namespace.apply(poolManifest({ scaling: { maxReplicas: 3 } }));
    await namespace.apply({ kind: 'CeleryQueue', metadata: { name: 'celery' }, spec: {} });
    const spec = { every: '24h', task: { name: 'report', queue: 'celery' } };
    await namespace.apply({ kind: 'CelerySchedule', metadata: { name: 'daily' }, spec });
    await namespace.waitForCondition('CelerySchedule', 'daily');
    await namespace.waitForObject('CeleryWorkerPool', 'shop', (p) => p.status?.desiredReplicas);
    await namespace.waitForObject('CeleryQueue', 'celery', (q) => q.status?.pools?.length);

    const folder = folderFor(context);
    symlinkSync(bundle(), join(folder, 'kubectl-celery'));
    const PATH = [folder, dirname(process.execPath), process.env.PATH].join(':');
    const env = { ...kubeEnvironment(namespace.kube.kubeconfig), PATH };
    const screen = await run([program('kubectl'), 'celery', 'status', '-n', namespace.name], {
      env,
    });
    expect(screen).toMatch(/^default +yes +redis +127\.0\.0\.1:/im);
    expect(screen).toMatch(/^celery +41 +0 +0 +0 +shop$/m);
    expect(screen).toMatch(/^shop +yes +0\/3 +3 +0 +celery +41 waiting.*maxReplicas$/m);
    expect(screen).toMatch(/^daily +yes +every 24h +in \d/m);
    const everywhere = await cli(['status', '-A']);
    expect(everywhere.stdout).toMatch(new RegExp(`^${namespace.name} +shop +yes`, 'm'));

    const args = ['status', '-n', namespace.name, '--watch', '-o', 'json'];
    const watch = new Process([process.execPath, bundle(), ...args], { env });
    context.onTestFinished(() => watch.kill().then(() => {}));
    const latest = () => JSON.parse(watch.output().trim().split('\n').at(-1)!);
    await expect.poll(() => latest().queues, POLL).toMatchObject([{ waiting: 41, ready: true }]);
    await redis.stop();
    await expect
      .poll(() => latest().warnings[0], POLL)
      .toMatchObject({ kind: 'CeleryBroker', name: 'default', reason: 'Unreachable' });
  });

  test('needs only read access, and says what it may not see', async (context) => {
    const { expect } = context;
    const { namespace } = await sceneWithRedis(context);
    await namespace.apply(poolManifest({ replicas: 1 }));
    const drain = { startedAt: 1, running: 2, handedBack: 0, requeued: 0, abandoned: 2 };
    const pod = await watchedPod(context, namespace, { queues: [queueState('celery')], drain });
    const reader = await readerOf(
      context,
      namespace,
      'celeryworkerpools,celerybrokers,pods,events',
    );
    await expect
      .poll(async () => (await namespace.events('shop')).map(({ reason }) => reason), POLL)
      .toContain('TasksAbandoned');

    const { code, stdout, stderr } = await cli(['status', 'shop', ...reader]);
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(stdout).toMatch(
      /^In the last 15 minutes:\n +CeleryWorkerPool shop \(TasksAbandoned, .*abandoned 2 tasks/m,
    );
    expect(stdout).not.toMatch(/^!.*TasksAbandoned/m);
    expect(stdout).toMatch(new RegExp(`^${pod.name} +Ready +\\? `, 'm'));
    expect(stdout).toContain(`you may not get pods/proxy in ${namespace.name}.`);
    expect(stdout).toContain(`You may not list celeryschedules in ${namespace.name}.`);
    const refused = await cli(['status', '-A', ...reader]);
    expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('forbidden') });
  });

  test('says so when there is nothing, or no such pool', async ({ expect }) => {
    const { name } = await freshNamespace();
    expect((await cli(['status', '-n', name])).stdout).toContain(`No Celery resources in ${name}.`);
    expect(await cli(['status', 'gone', '-n', name])).toMatchObject({
      code: 1,
      stderr: `error: namespace ${name} has no CeleryWorkerPool named gone\n`,
    });
    expect(await cli(['status', '-n', 'misspelt'])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('namespace misspelt does not exist'),
    });
    expect((await cli(['status', 'shop', '-A'])).stderr).toContain('use -n instead of -A');
  });
});
