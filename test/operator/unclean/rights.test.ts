// An operator that has the chart's Roles, or less.
import { Redis } from 'ioredis';
import { describe, expect, test, type TestContext } from 'vitest';
import { CHART } from '../../../rig/chart.ts';
import { waitFor } from '../../../rig/wait.ts';
import { startRedis } from '../../support/brokers/index.ts';
import { kubeconfigOf } from '../../support/kube/account.ts';
import { refuse } from '../../support/kube/admission.ts';
import type { Namespace } from '../../support/kube/namespace.ts';
import { freshNamespace, sharedKube, startOperator } from '../../support/operator.ts';
import {
  brokerManifest,
  followerManifest,
  poolManifest,
  queueManifest,
  sourceManifest,
} from '../manifests.ts';

const NAME = 'team-celery-operator';
const KIND = 'CeleryWorkerPool';

async function install({ onTestFinished }: TestContext, served: Namespace[]) {
  const [own, redis] = await Promise.all([freshNamespace(), startRedis()]);
  const client = new Redis(redis.url);
  onTestFinished(async () => {
    client.disconnect();
    await redis.dispose();
  });
  const values = JSON.stringify({ watchNamespaces: served.map(({ name }) => name) });
  const flags = [`--namespace=${own.name}`, '--skip-crds', `--set-json=${values}`];
  await sharedKube().helm(['install', 'team', CHART, ...flags]);
  for (const [index, namespace] of served.entries()) {
    await namespace.apply(brokerManifest({ url: redis.url.replace(/\/\d*$/, '') + `/${index}` }));
    await namespace.apply(poolManifest({ scaling: { tasksPerReplica: 1 } }));
  }
  const kubeconfig = await kubeconfigOf(own, NAME);
  const args = [
    `--leader-election-namespace=${own.name}`,
    ...served.slice(1).map(({ name }) => `--namespace=${name}`),
  ];
  const start = async () => {
    const operator = await startOperator({ namespace: served[0]!, kubeconfig, args });
    onTestFinished(() => operator.dispose());
    return operator;
  };
  return { client, start };
}

/** Resolves to how to put the Role back. */
async function editRole(namespace: Namespace, edit: (rules: any[]) => any[]) {
  const path = `/apis/rbac.authorization.k8s.io/v1/namespaces/${namespace.name}/roles/${NAME}`;
  const { rules } = await namespace.kube.request('GET', path);
  const set = (next: any[]) =>
    namespace.kube.request('PATCH', path, { rules: next }, 'application/merge-patch+json');
  await set(edit(rules));
  return () => set(rules);
}

const without = (resource: string) => (rules: any[]) =>
  rules.filter(({ resources }) => !resources.includes(resource));

const hasSize = (namespace: Namespace, size: number) =>
  namespace.waitForObject('Deployment', 'shop', ({ spec }) => spec.replicas === size);

describe.concurrent('an operator', () => {
  test('says so when it may no longer watch pods', async (context) => {
    const served = await freshNamespace();
    const operator = await (await install(context, [served])).start();
    await served.waitForCondition(KIND, 'shop');
    const restore = await editRole(served, without('pods'));
    // An open watch runs on for up to 45 s.
    const refused = { status: 'False', reason: 'WatchRefused' };
    const { message } = await served.waitForCondition(KIND, 'shop', refused, {
      timeoutMs: 120_000,
    });
    expect(message).toContain('cannot watch resource "pods"');
    expect(await operator.metrics()).toContain(`watch_up{watched_namespace="${served.name}"} 0`);
    await restore();
    await served.waitForCondition(KIND, 'shop');
  });

  test('follows a StatefulSet with the Role of its own chart, and says what a smaller one lacks', async (context) => {
    const served = await freshNamespace();
    const { client, start } = await install(context, [served]);
    await served.apply(sourceManifest('StatefulSet'));
    await served.apply(followerManifest('StatefulSet', { scaling: { tasksPerReplica: 1 } }));
    const first = await start();
    await served.waitForCondition(KIND, 'shop');
    await served.waitForObject('PodDisruptionBudget', 'shop');

    const restore = await editRole(served, (rules) =>
      without('statefulsets')(without('horizontalpodautoscalers')(rules)),
    );
    await first.stop();
    await start();
    await served.waitForObject(KIND, 'shop', ({ status }) =>
      status.conditions.some(
        ({ reason, message }: any) =>
          reason === 'SourceNotRead' && message.includes('cannot list resource "statefulsets"'),
      ),
    );
    await served.waitForCondition(KIND, 'shop', { type: 'Warning', reason: 'SourceNotChecked' });
    await client.lpush('celery', '{}', '{}');
    await hasSize(served, 2);
    await restore();
    await served.waitForCondition(KIND, 'shop');
    await served.waitForCondition(KIND, 'shop', { type: 'Warning', reason: 'NoWarnings' });
  });

  test('scales past a policy on Deployments, with the Role of its own chart', async (context) => {
    const served = await freshNamespace();
    const { client, start } = await install(context, [served]);
    await start();
    await served.waitForCondition(KIND, 'shop');
    await refuse(served, { resources: ['deployments'] });
    await client.lpush('celery', '{}', '{}');
    expect((await hasSize(served, 2)).metadata.managedFields).toContainEqual(
      expect.objectContaining({ subresource: 'scale' }),
    );
  });

  test('says so while its Role does not let it scale', async (context) => {
    const served = await freshNamespace();
    const { client, start } = await install(context, [served]);
    const restore = await editRole(served, without('deployments/scale'));
    await start();
    await served.waitForCondition(KIND, 'shop');
    await client.lpush('celery', '{}', '{}');
    const failed = { status: 'False', reason: 'ScaleFailed' };
    expect((await served.waitForCondition(KIND, 'shop', failed)).message).toContain(
      'cannot patch resource "deployments/scale"',
    );
    await restore();
    await hasSize(served, 2);
  });

  test('serves the other namespaces while one is closed to it, and that one whole or not at all', async (context) => {
    const [open, closed, partly] = [
      await freshNamespace(),
      await freshNamespace(),
      await freshNamespace(),
    ];
    const { client, start } = await install(context, [open, closed, partly]);
    // Deleting a namespace takes its Role with it.
    await editRole(closed, () => []);
    const restore = await editRole(partly, (rules) =>
      rules.map((rule) => ({
        ...rule,
        resources: rule.resources.filter((r: string) => r !== 'celeryqueues'),
      })),
    );
    await partly.apply(queueManifest('celery', { paused: true }));
    await client.multi().select(2).lpush('celery', '{}').select(0).lpush('celery', '{}').exec();

    const operator = await start();
    await hasSize(open, 1);
    expect(await partly.list('Deployment')).toEqual([]);
    const served = async () =>
      (await operator.metrics()).match(/(?<=^celery_operator_watch_up.* )\d$/gm)?.join();
    expect(await served()).toBe('1,0,0');
    const errors = operator.logs().filter(({ level }) => level === 'error');
    expect(new Set(errors.map(({ namespace }) => namespace))).toEqual(
      new Set([closed.name, partly.name]),
    );

    await restore();
    await partly.waitForCondition(KIND, 'shop');
    // Had the pool been seen before its paused queue, it would have grown.
    expect((await partly.get('Deployment', 'shop')).metadata.generation).toBe(1);
    await hasSize(partly, 0);
    await waitFor('the metric', async () => (await served()) === '1,0,1');
  });
});
