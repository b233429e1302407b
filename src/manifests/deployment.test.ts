import { execFileSync } from 'node:child_process';
import { describe, expect, test } from 'vitest';
import { stringify } from 'yaml';
import { poolKind } from '../api/pool.ts';
import { POD_LAYOUT } from '../protocol/pod.ts';
import { buildDeployment } from './deployment.ts';
import { specHash, type PoolInput } from './pool-input.ts';
import { sidecarToken } from './sidecar-access.ts';
import { expectedSlots, queuesInCommand } from './worker-command.ts';

const PROBE = '/opt/celery-operator/probe/probe.zip:/opt/celery-operator/probe';
const runtime = {
  sidecarImage: 'operator:1',
  probe: { hash: 'abc' },
  podLayout: POD_LAYOUT,
};

function input(container: object = {}, spec: object = {}, pod: object = {}): PoolInput {
  const template = {
    spec: { containers: [{ name: 'worker', image: 'shop:1', ...container }], ...pod },
  };
  return {
    namespace: 'shop',
    name: 'mail',
    uid: 'uid-1',
    spec: poolKind.spec.parse({ template, ...spec }),
    broker: { url: 'redis://redis:6379/0' },
  };
}

const podOf = (pool: PoolInput): any => buildDeployment(pool, runtime, 1).spec.template.spec;
const envOf = (pool: PoolInput) =>
  Object.fromEntries(podOf(pool).containers[0].env.map(({ name, value }: any) => [name, value]));

// If this changes for the same input, an upgrade rolls every pool at once. Raise POD_LAYOUT, so that
// they take turns, and delete the last layout's file.
test('the pod template is that of its layout', async () => {
  const pool = input({ command: ['celery', '-A', 'shop', 'worker'] }, { queues: ['mail'] });
  const yaml = stringify(buildDeployment(pool, runtime, 1), { aliasDuplicateObjects: false });
  await expect(yaml).toMatchFileSnapshot(`fixtures/deployment-layout-${POD_LAYOUT}.yaml`);
});

test('fields that we do not know pass through, at every level', () => {
  const pool = input({ future: 1 }, {}, { future: { from: 2 } });
  pool.spec.template.metadata = { labels: { app: 'shop' }, future: 3 };
  expect(buildDeployment(pool, runtime, 1).spec.template).toMatchObject({
    metadata: { labels: { app: 'shop' }, future: 3 },
    spec: { future: { from: 2 }, containers: [{ future: 1 }] },
  });
});

test("the user's own probes, and a hook that cannot be held, are left as they are", () => {
  const own = {
    lifecycle: { preStop: { httpGet: { port: 1 } } },
    livenessProbe: { tcpSocket: { port: 1 } },
  };
  const proxy = { name: 'proxy', image: 'proxy:1', ...own };
  const containers = [proxy, { name: 'worker', command: ['celery'], ...own }];
  const pod = podOf(
    input({}, { worker: { container: 'worker' } }, { containers, initContainers: [proxy] }),
  );
  expect([pod.containers[0], pod.initContainers[0]]).toEqual([proxy, proxy]);
  expect(pod.containers[1].lifecycle).toEqual(own.lifecycle);
  expect(pod.containers[1].livenessProbe).toEqual(own.livenessProbe);
});

test.for<[object, boolean]>([
  [{ image: 'pgbouncer:1' }, true],
  [{ lifecycle: { postStart: { sleep: { seconds: 1 } } } }, true],
  [{ command: ['/opt/venv/bin/celery', 'beat'] }, false],
  [{ args: ['sh', '-c', 'exec celery -A shop worker'] }, false],
])('another container with %j is held for the drain: %j', ([other, isHeld]) => {
  const containers = [{ name: 'worker' }, { name: 'other', ...other }];
  const [, built] = podOf(input({}, { sidecar: { port: 9900 } }, { containers })).containers;
  expect(built).toMatchObject(other);
  const httpHeaders = [{ name: 'x-celery-operator-token', value: sidecarToken({ uid: 'uid-1' }) }];
  const hook = { httpGet: { path: '/v1/drained?for=other', port: 9900, httpHeaders } };
  expect(built.lifecycle?.preStop).toEqual(isHeld ? hook : undefined);
});

test('sidecar.port moves everything that calls the sidecar', () => {
  const pod = podOf(input({}, { sidecar: { port: 9900 } }));
  expect(JSON.stringify(pod)).not.toContain('9797');
  expect(pod.initContainers[0].command.at(-1)).toBe('--port=9900');
});

test.for<[object, object, boolean]>([
  [{ limits: { cpu: 1, memory: '1Gi' } }, {}, true],
  [{ limits: { cpu: '1', memory: '1Gi' }, requests: { cpu: '1000m', memory: '1024Mi' } }, {}, true],
  [{ limits: { cpu: 0.3, memory: '1e9' }, requests: { cpu: '300m', memory: '1G' } }, {}, true],
  [{ limits: { cpu: 1, memory: '1Gi' }, requests: { memory: '1G' } }, {}, false],
  [{ limits: { memory: '1Gi' }, requests: { cpu: 1 } }, {}, false],
  [{ limits: { cpu: 0, memory: '1Gi' } }, {}, false],
  [{ limits: { cpu: 1, memory: '1Gi' } }, { initContainers: [{ name: 'migrate' }] }, false],
])('with %j in a pod with %j, the sidecar is Guaranteed: %j', ([resources, pod, isGuaranteed]) => {
  const { requests, limits } = podOf(input({ resources }, {}, pod)).initContainers.at(-1).resources;
  expect(requests.cpu === limits.cpu && requests.memory === limits.memory).toBe(isGuaranteed);
});

test("cloud identity webhooks are told to skip the sidecar, beside the user's containers", () => {
  const [aws, azure] = [
    'eks.amazonaws.com/skip-containers',
    'azure.workload.identity/skip-containers',
  ];
  const pool = input();
  const labels = { 'azure.workload.identity/use': 'true' };
  pool.spec.template.metadata = { labels, annotations: { [aws]: 'a,b', [azure]: 'a' } };
  expect(buildDeployment(pool, runtime, 1).spec.template.metadata?.annotations).toMatchObject({
    [aws]: 'a,b,celery-operator',
    [azure]: 'a;celery-operator',
  });
});

test.for<[object, string]>([
  [{ labels: { 'a b': 'c' } }, 'the key "a b"'],
  [{ labels: { 'Example.com/a': 'c' } }, 'the key "Example.com/a"'],
  [{ labels: { team: 'a b' } }, 'the value of "team"'],
  [{ labels: { 'celery-operator.dev/pool': 'other' } }, "the operator's own"],
  [{ annotations: { note: 'x'.repeat(200_000) } }, 'at most 128 KiB'],
])('commonMetadata is refused by name: case %#', ([commonMetadata, message]) => {
  const { template } = input().spec;
  expect(poolKind.spec.safeParse({ template, commonMetadata }).error?.issues[0]?.message).toContain(
    message,
  );
});

test('with the probe disabled, only variables and the grace period are added', () => {
  const pod = podOf(
    input({ command: ['node'] }, { queues: ['a', 'b'], worker: { probe: 'Disabled' } }),
  );
  const env = [
    { name: 'CELERY_BROKER_URL', value: 'redis://redis:6379/0' },
    { name: 'CELERY_WORKER_QUEUES', value: 'a,b' },
  ];
  const containers = [{ name: 'worker', image: 'shop:1', command: ['node'], env }];
  expect(pod).toEqual({ containers, terminationGracePeriodSeconds: 3615 });
});

describe('PYTHONPATH', () => {
  test.for([
    ['/app', `/app:${PROBE}`],
    [undefined, PROBE],
  ])("the launcher adds to the image's %s, and keeps arguments as text", ([before, after]) => {
    const command = ['/bin/sh', '-c', 'printf "%s|%s" "$PYTHONPATH" "$0"', '$(id); "a b"'];
    const [program, ...args] = podOf(input({ command })).containers[0].command;
    const output = execFileSync(program, args, { env: { PYTHONPATH: before }, encoding: 'utf8' });
    expect(output).toBe(`${after}|$(id); "a b"`);
  });

  test.for<[string, object, string]>([
    ['nothing', {}, PROBE],
    ['a value', { env: [{ name: 'PYTHONPATH', value: '/app' }] }, `/app:${PROBE}`],
    [
      'a reference',
      { env: [{ name: 'PYTHONPATH', valueFrom: {} }] },
      `$(CELERY_OPERATOR_PYTHONPATH):${PROBE}`,
    ],
    ['envFrom', { envFrom: [{}] }, `$(PYTHONPATH):${PROBE}`],
  ])('with no command, it follows %s in the template', ([, container, expected]) => {
    expect(envOf(input(container)).PYTHONPATH).toBe(expected);
  });
});

test("users' text is not expanded by the kubelet, and the sidecar gets no settings", () => {
  const pool = input({}, { queues: ['$(HOME)'], worker: { settings: { a: 'planted$$' } } });
  expect(envOf(pool).CELERY_WORKER_QUEUES).toBe('$$(HOME)');
  expect(envOf(pool).CELERY_OPERATOR_CONFIG).toContain('planted$$$$');
  expect(JSON.stringify(podOf(pool).initContainers)).not.toMatch(/planted|redis:/);
});

test("the sidecar's pull secrets are added to the pod's own, once", () => {
  const pool = input({}, {}, { imagePullSecrets: [{ name: 'a' }] });
  const { spec } = buildDeployment(pool, { ...runtime, sidecarPullSecrets: ['a', 'b'] }, 1);
  expect(spec.template.spec?.imagePullSecrets).toEqual([{ name: 'a' }, { name: 'b' }]);
});

test('scaling settings do not roll the pods', () => {
  expect(specHash(input({}, { replicas: 3, scaling: { maxReplicas: 4 } }))).toBe(specHash(input()));
  expect(specHash(input({ image: 'shop:2' }))).not.toBe(specHash(input()));
});

test.for<[object, object]>([
  [{}, { maxSurge: '25%', maxUnavailable: 0 }],
  [{ maxSurge: '0%' }, { maxSurge: '0%', maxUnavailable: 1 }],
  [{ maxUnavailable: 2 }, { maxSurge: '25%', maxUnavailable: 2 }],
])('a rolling update of %j becomes %j', ([rollingUpdate, expected]) => {
  const { spec } = buildDeployment(input({}, { strategy: { rollingUpdate } }), runtime, 1);
  expect(spec.strategy?.rollingUpdate).toEqual(expected);
});

test.for<[string[], object, number, string[] | undefined]>([
  [['celery', 'worker'], {}, 1, undefined],
  [['celery', 'worker', '-c', '8', '-Q', 'a,b'], {}, 8, ['a', 'b']],
  [['celery', 'worker', '-c8', '-Qa'], {}, 8, ['a']],
  [['sh', '-c', 'celery -A x worker --concurrency=3 --queues "a"'], {}, 3, ['a']],
  [['sh', '-c', 'celery worker -c $N -Q $QUEUES'], { requests: { cpu: '1500m' } }, 2, undefined],
  [['celery', 'worker', '--autoscale=6,2'], {}, 6, undefined],
  [['celery', 'worker', '-P', 'solo', '-c', '4'], {}, 1, undefined],
  [['./start', '-c', '9'], { limits: { cpu: 4 }, requests: { cpu: 1 } }, 4, undefined],
])('%j with %j suggests %i slots and the queues %j', ([command, resources, slots, queues]) => {
  expect(expectedSlots(input({ command, resources }).spec)).toBe(slots);
  expect(queuesInCommand({ name: 'worker', command })).toEqual(queues);
});

test.each([
  ['--autoscale=64,2', 2],
  ['--concurrency=64', 8],
])('with a maxConcurrency of 8, a worker with %s begins with %d slots', (option, slots) => {
  const { spec } = input({ command: ['celery', 'worker', option] });
  expect(expectedSlots({ ...spec, worker: { ...spec.worker, maxConcurrency: 8 } })).toBe(slots);
});
