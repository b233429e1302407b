// Each release's own code beside the present code, on what an upgrade finds stored.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { brokerKind } from '../../src/api/broker.ts';
import { poolKind } from '../../src/api/pool.ts';
import { scheduleKind } from '../../src/api/schedule.ts';
import { taskIdOf } from '../../src/api/schedule-requests.ts';
import { describeSecrets } from '../../src/controllers/broker/rotation.ts';
import { Schedule } from '../../src/controllers/schedule/schedule.ts';
import { buildDeployment } from '../../src/manifests/deployment.ts';
import { SPEC_HASH_ANNOTATION } from '../../src/manifests/pod-template.ts';
import { POD_LAYOUT } from '../../src/protocol/pod.ts';
import { releasedTree, RELEASES, type Release } from '../support/release.ts';

const present = {
  brokerKind,
  poolKind,
  scheduleKind,
  taskIdOf,
  describeSecrets,
  Schedule,
  buildDeployment,
};
const PATHS = [
  'api/broker',
  'api/pool',
  'api/schedule',
  'api/schedule-requests',
  'controllers/broker/rotation',
  'controllers/schedule/schedule',
  'manifests/deployment',
];
const released = new Map<Release, typeof present>();
for (const release of RELEASES) {
  const root = await releasedTree(release);
  const modules = await Promise.all(PATHS.map((path) => import(join(root, `src/${path}.ts`))));
  released.set(release, Object.assign({}, ...modules));
}

function expectSame(make: (code: typeof present) => unknown): void {
  for (const [release, code] of released) expect(make(present), release).toEqual(make(code));
}

const BROKERS = [
  { url: 'redis://redis:6379/0' },
  {
    urlFrom: { secretKeyRef: { name: 'broker', key: 'url' } },
    transportOptions: { visibility_timeout: 60 },
    transportOptionsFrom: { secretKeyRef: { name: 'broker', key: 'options' } },
    tls: { secretName: 'tls' },
  },
];

const command = ['celery', '-A', 'shop', 'worker'];
const template = (container: object, pod: object = {}) => ({
  spec: { containers: [{ name: 'worker', image: 'shop:1', ...container }], ...pod },
});
const POOLS = {
  'the defaults': { template: template({ command }) },
  "the image's own command": {
    template: template({ envFrom: [{ configMapRef: { name: 'app' } }] }),
  },
  'no probe': { template: template({ command }), worker: { probe: 'Disabled' } },
  'hooks and limits of its own': {
    template: template(
      {
        command,
        lifecycle: { preStop: { exec: { command: ['sleep', '5'] } } },
        livenessProbe: { exec: { command: ['true'] } },
        resources: { requests: { cpu: '2', memory: '1Gi' }, limits: { cpu: '2', memory: '1Gi' } },
      },
      { securityContext: { runAsUser: 0 }, hostNetwork: true },
    ),
  },
  'every setting': {
    template: template({ command }),
    queues: ['mail', 'video'],
    worker: { probe: 'Env', concurrency: 8, prefetch: 'App', settings: { task_acks_late: true } },
    shutdown: { timeout: '10m', warnBefore: '30s', onTimeout: 'Requeue' },
    sidecar: { resources: { limits: { memory: '96Mi' } } },
    strategy: { type: 'Recreate' },
  },
};

function deploymentOf(code: typeof present, spec: object, broker: object, podLayout: number) {
  const input = {
    namespace: 'shop',
    name: 'mail',
    uid: 'uid-1',
    spec: code.poolKind.spec.parse(spec),
    broker: code.brokerKind.spec.parse(broker),
    secretsRotatedAt: 'tls' in broker ? '2026-01-01T00:00:00.000Z' : undefined,
  };
  // The releases list the probe's files in the volume.
  const probe = { hash: 'abc', paths: ['probe/__init__.py'] };
  const runtime = {
    sidecarImage: 'operator:1',
    sidecarPullSecrets: ['registry'],
    probe,
    podLayout,
  };
  return code.buildDeployment(input, runtime, 2);
}

// A difference, even one of the spec's hash through a new default, would roll every such pool at once.
test.for(Object.entries(POOLS))(
  'a running pool with %s rolls only in its turn',
  async ([, spec]) => {
    const hasProbe = poolKind.spec.parse(spec).worker.probe !== 'Disabled';
    for (const [release, code] of released) {
      const { POD_LAYOUT: layout = 1 } = await import(
        join(await releasedTree(release), 'src/protocol/pod.ts')
      );
      for (const broker of BROKERS) {
        const before = deploymentOf(code, spec, broker, layout);
        const after = deploymentOf(present, spec, broker, POD_LAYOUT);
        const isRenderedAgain = layout === POD_LAYOUT || !hasProbe;
        const lasting = ({ metadata, spec: { template, ...rest } }: typeof after) => [
          metadata,
          rest,
          isRenderedAgain ? template : template.metadata!.annotations![SPEC_HASH_ANNOTATION],
        ];
        expect(lasting(after), release).toEqual(lasting(before));
      }
    }
  },
);

test('Secrets that have not changed are not taken for a rotation', () => {
  const contents = { uids: ['uid-1'], values: ['cmVkaXM6Ly8=', null] };
  for (const broker of BROKERS) {
    expectSame((code) => code.describeSecrets(code.brokerKind.spec.parse(broker), contents));
  }
});

test.for([
  { every: '90s', jitter: '30s' },
  { cron: '30 2 * * *', timeZone: 'Europe/Berlin' },
  { crontab: { hour: '*/6', dayOfWeek: 'mon-fri' }, startAt: '2026-02-01T00:00:00Z' },
  { solar: { event: 'sunrise', latitude: 52.5, longitude: 13.4 } },
])('a schedule with %j is not taken for edited, and keeps its times and task ids', (timing) => {
  const uid = '0f8fad5b-d9cb-469f-a165-70867728950e';
  expectSame((code) => {
    const spec = code.scheduleKind.spec.parse({ ...timing, task: { name: 'report' } });
    const schedule = new code.Schedule(uid, spec);
    const next = schedule.calendar.next(Date.parse('2026-03-29T00:00:00Z'))!;
    const taskId = code.taskIdOf(uid, new Date(next).toISOString());
    return [schedule.timingHash(), next, schedule.dueAt(next), taskId];
  });
});
