import { expect, test } from 'vitest';
import { readPod } from './worker-pod.ts';

const read = (spec: object, status: object = {}) =>
  readPod({
    metadata: { namespace: 'shop', name: 'a', creationTimestamp: '2027-01-01T00:00:00Z' },
    spec: { nodeName: 'node', containers: [{ name: 'worker' }], ...spec },
    status,
  } as any);

const conditions = (ready: object, containersReady: string) => [
  { type: 'Ready', status: 'False', ...ready },
  { type: 'ContainersReady', status: containersReady },
];

test.for<[string, object[], boolean]>([
  ['only its readiness was taken back', conditions({}, 'True'), true],
  ['a container is unready', conditions({ reason: 'ContainersNotReady' }, 'False'), false],
  ['a gate is closed', conditions({ reason: 'ReadinessGatesNotReady' }, 'True'), false],
  ['it is ready', conditions({ status: 'True' }, 'True'), false],
])("when %s, a pod's node is lost or not", ([, given, isLost]) => {
  expect(read({}, { phase: 'Running', conditions: given }).nodeLost).toBe(isLost);
});

test.for<[object, object, string]>([
  [{ schedulingGates: [{ name: 'kueue' }] }, {}, 'scheduling gate kueue'],
  [{}, {}, 'node node has not taken it up'],
  [
    {},
    { containerStatuses: [{ name: 'worker', state: { running: {} } }] },
    '"worker" does not pass its probes',
  ],
  [
    {},
    { containerStatuses: [{ ready: true }], conditions: conditions({ message: 'gate a' }, 'True') },
    'gate a',
  ],
])('a pod with %j and %j waits for: %s', ([spec, status, text]) => {
  expect(read(spec, status).unready?.text).toContain(text);
});

test.for<[object, string]>([
  [
    {
      state: { waiting: { reason: 'ErrImagePull', message: 'no match for platform in manifest' } },
    },
    'architecture',
  ],
  [
    { name: 'celery-operator', state: { waiting: { reason: 'CrashLoopBackOff' } } },
    'exec format error',
  ],
  [
    {
      state: { waiting: { reason: 'CrashLoopBackOff' } },
      lastState: { terminated: { reason: 'OOMKilled' } },
    },
    'out of memory',
  ],
])('a container with %j gets the advice: %s', ([container, text]) => {
  expect(
    read({}, { containerStatuses: [{ name: 'worker', ...container }] }).failure?.message,
  ).toContain(text);
});

const at = (second: number) => new Date(second * 1000).toISOString();

test.for<[string, number, number, number, string | undefined]>([
  ['runs between two crashes', 4, 990, 900, 'keeps exiting (restart count 4, exit code 1)'],
  ['has been restarted once', 1, 990, 900, undefined],
  ['had run for long', 4, 0, 900, undefined],
  ['has been ready since', 4, 990, 2000, undefined],
])('an unready container that %s', ([, restartCount, lastStart, unreadySince, text]) => {
  const terminated = { exitCode: 1, startedAt: at(lastStart), finishedAt: at(995) };
  const worker = { name: 'worker', restartCount, lastState: { terminated } };
  const { failure } = read(
    {},
    {
      conditions: conditions({ lastTransitionTime: at(unreadySince) }, 'False'),
      containerStatuses: [{ ...worker, state: { running: { startedAt: at(1000) } } }],
    },
  );
  expect(failure?.message).toBe(text && `container "worker" ${text}; see its logs`);
});

test.for<[object, boolean]>([
  [{ name: 'istio-proxy', image: 'istio/proxyv2:1.22' }, true],
  [
    { name: 'db', image: 'edoburu/pgbouncer', lifecycle: { preStop: { sleep: { seconds: 5 } } } },
    true,
  ],
  [
    { name: 'proxy', lifecycle: { preStop: { httpGet: { path: '/v1/drained?for=other' } } } },
    false,
  ],
  [{ name: 'logs', image: 'proxy.example.com/fluent-bit' }, false],
])('%j is a proxy that nothing holds: %j', ([container, isUnheld]) => {
  const { unheldProxies = [] } = read({ containers: [{ name: 'worker' }, container] });
  expect(unheldProxies).toHaveLength(Number(isUnheld));
});

test.for<[string, object, string | undefined]>([
  ['waiting for ephemeral volume controller to create the claim', { ephemeral: {} }, undefined],
  ['pod has unbound immediate PersistentVolumeClaims', { ephemeral: {} }, undefined],
  [
    'pod has unbound immediate PersistentVolumeClaims',
    { persistentVolumeClaim: {} },
    'Unschedulable',
  ],
  ['1 Insufficient cpu', { ephemeral: {} }, 'Unschedulable'],
])('"%s", with the volume %j, is a fault or not', ([message, volume, reason]) => {
  const unscheduled = [{ type: 'PodScheduled', status: 'False', reason: 'Unschedulable', message }];
  expect(read({ volumes: [volume] }, { conditions: unscheduled }).failure?.reason).toBe(reason);
});
