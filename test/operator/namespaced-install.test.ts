import { expect, test } from 'vitest';
import { CHART } from '../../rig/chart.ts';
import { startRedis } from '../support/brokers/index.ts';
import { kubeconfigOf } from '../support/kube/account.ts';
import { freshNamespace, sharedKube, startOperator } from '../support/operator.ts';

const NAME = 'team-celery-operator';

test("an install for one namespace does its work with the chart's Roles alone", async () => {
  const kube = sharedKube();
  const [own, served, other] = [
    await freshNamespace(),
    await freshNamespace(),
    await freshNamespace(),
  ];
  const values = JSON.stringify({ watchNamespaces: [served.name] });
  const release = ['team', `--namespace=${own.name}`];
  await kube.helm(['install', ...release, CHART, '--skip-crds', `--set-json=${values}`]);
  expect(await kube.helm(['get', 'manifest', ...release])).not.toContain('ClusterRole');

  const kubeconfig = await kubeconfigOf(own, NAME);
  const args = [`--leader-election-namespace=${own.name}`];
  await using operator = await startOperator({ namespace: served, kubeconfig, args });

  await using redis = await startRedis();
  const metadata = { name: 'default' };
  const template = { spec: { containers: [{ name: 'worker', image: 'shop:1' }] } };
  await served.apply({ kind: 'Secret', metadata, stringData: { url: redis.url } });
  await served.apply({
    kind: 'CeleryBroker',
    metadata,
    spec: { urlFrom: { secretKeyRef: { name: 'default', key: 'url' } } },
  });
  await served.apply({
    kind: 'CeleryWorkerPool',
    metadata,
    spec: { queues: ['celery'], replicas: 2, template },
  });
  await served.kubectl(['wait', '--for=condition=Ready', '--timeout=60s', 'cbroker/default']);
  await served.waitForObject('Deployment', 'default', ({ spec }) => spec.replicas === 2);
  await served.waitForObject('PodDisruptionBudget', 'default');
  await served.waitForObject(
    'CeleryWorkerPool',
    'default',
    ({ status }) => status?.desiredReplicas === 2,
  );
  expect(operator.output()).not.toMatch(/forbidden/i);

  const as = `--as=system:serviceaccount:${own.name}:${NAME}`;
  const may = async (namespace: typeof own, action: string) =>
    (await namespace.tryKubectl(['auth', 'can-i', as, ...action.split(' ')])).stdout.trim();
  expect(await may(served, 'get secrets')).toBe('yes');
  expect(await may(other, 'get secrets')).toBe('no');
  expect(await may(served, 'update leases')).toBe('no');
});
