import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { convert, object, scaledObject, shell, WORKER, workload } from './testing.ts';

test('a Deployment with a ScaledObject becomes a broker and a pool', () => {
  const text = readFileSync(new URL('fixtures/keda.yaml', import.meta.url), 'utf8');
  const { brokers, pools, notes } = convert({ 'keda.yaml': text });
  const [broker, { metadata, spec }] = [brokers[0]!, pools[0]!];
  expect(broker.spec).toEqual({ urlFrom: { secretKeyRef: { name: 'broker', key: 'url' } } });
  expect(metadata).toEqual({ name: 'mail', namespace: 'shop', labels: { team: 'café' } });
  expect({ ...spec, template: undefined }).toEqual({
    broker: broker.metadata.name,
    queues: ['mail', 'mail.bulk'],
    worker: { container: 'celery' },
    shutdown: { timeout: '10m' },
    scaling: {
      minReplicas: 0,
      maxReplicas: 20,
      tasksPerReplica: 8,
      scaleDownAfter: '2m',
      fallbackReplicas: 2,
      windows: [
        {
          name: 'cron-1',
          start: '0 8 * * 1-5',
          end: '0 18 * * 1-5',
          timeZone: 'Europe/Berlin',
          minReplicas: 3,
        },
      ],
    },
  });
  expect(spec.template.spec.containers[1]?.lifecycle).toEqual({
    preStop: { exec: { command: ['/app/drain.sh'] } },
  });
  for (const part of [
    '"cpu" trigger is not carried over',
    'preStop hook is kept',
    'delete ScaledObject "mail"',
  ]) {
    expect(notes).toContain(part);
  }
});

const CHART = {
  labels: {
    'app.kubernetes.io/managed-by': 'Helm',
    'app.kubernetes.io/instance': 'r',
    team: 'shop',
  },
  annotations: {
    'meta.helm.sh/release-name': 'r',
    'kubectl.kubernetes.io/last-applied-configuration': '{}',
    'deployment.kubernetes.io/revision': '3',
    'argocd.argoproj.io/tracking-id': 'r',
    'example.com/owner': 'shop',
  },
};
const BUDGET = object('PodDisruptionBudget', 'p', {
  selector: { matchExpressions: [{ key: 'app', operator: 'In', values: ['a'] }] },
});
const charts = (replicas: number) =>
  workload(
    'a',
    {
      command: [...WORKER, '-Q', 'mail'],
      env: [{ name: 'CELERY_BROKER_URL', value: 'redis://r' }],
    },
    { metadata: CHART, spec: { replicas }, pod: { terminationGracePeriodSeconds: 7200 } },
  );

test('a pool that follows holds nothing that the chart may change', () => {
  const { brokers, pools, notes } = convert([charts(2), BUDGET], { follow: true });
  expect(brokers[0]?.spec).toEqual({ url: 'redis://r', configureWorkers: false });
  expect(pools[0]?.metadata).toEqual({ name: 'a-pool', labels: { team: 'shop' } });
  expect(pools[0]?.spec).toEqual({
    broker: brokers[0]?.metadata.name,
    replicas: 2,
    templateFrom: { kind: 'Deployment', name: 'a' },
    shutdown: { timeout: '2h' },
    commonMetadata: { labels: { team: 'shop' }, annotations: { 'example.com/owner': 'shop' } },
  });
  expect(notes).toContain("replicas to 0 in the chart's values");
  expect(notes).toContain('PodDisruptionBudget "p" covers');
});

test('a source that is at zero already does not fix the pool there', () => {
  expect(convert([charts(0)], { follow: true }).pools[0]?.spec.replicas).toBeUndefined();
});

test('a copy of what Helm owns comes with the advice to follow it', () => {
  const { pools, notes } = convert([charts(1), BUDGET]);
  expect(pools[0]?.spec.disruptionBudget).toEqual({ enabled: false });
  expect(notes).toMatch(/Helm owns this Deployment.*--follow/);
  expect(convert([workload('a')]).notes).not.toContain('--follow');
});

test('a pool gets a name that fits, and that nothing else has', () => {
  const long = convert([workload('x'.repeat(63))], { follow: true });
  expect(long.pools[0]?.metadata.name).toMatch(/^x{51}-\w{6}-pool$/);
  expect(convert([workload('x'.repeat(63))], { suffix: '-2' }).notes).toContain('metadata.name');
  expect(convert([workload('a')], { follow: true, suffix: '' }).notes).toContain('must differ');

  const { pools, notes } = convert([
    workload('a'),
    workload('a', undefined, { kind: 'StatefulSet' }),
  ]);
  expect(pools).toHaveLength(1);
  expect(notes).toContain('left out: "StatefulSet/a": another Deployment or pool');
});

test("a StatefulSet's claims become volumes that go with the pod", () => {
  const claim = { accessModes: ['ReadWriteOnce'] };
  const spec = { volumeClaimTemplates: [{ metadata: { name: 'logs' }, spec: claim }] };
  const { pools, notes } = convert([workload('a', undefined, { kind: 'StatefulSet', spec })]);
  expect(pools[0]?.spec.template.spec.volumes).toMatchObject([
    { name: 'logs', ephemeral: { volumeClaimTemplate: { spec: claim } } },
  ]);
  expect(notes).toContain('"logs", which is deleted with the pod');
});

test.for<[string, string[] | undefined]>([
  ['celery worker -Q a,b && echo done', ['a', 'b']],
  ['celery worker -Q a -l $LEVEL $EMPTY', ['a']],
  ['celery worker -Q a $UNSEEN', undefined],
  ['celery worker -Q a $MORE', undefined],
  ['celery worker -Q $QUEUES', undefined],
  ['celery worker -Q a; fi', undefined],
  ['shop worker -Q a', undefined],
])('%j gives the pool the queues %j', ([script, queues]) => {
  const env = [{ name: 'EMPTY' }, { name: 'MORE', value: '-Q b' }, { name: 'QUEUES', value: 'c' }];
  const { pools } = convert([workload('a', { ...shell(script), env })]);
  expect(pools.map(({ spec }) => spec.queues)).toEqual([queues]);
});

const hook = (preStop: object) => ({ command: WORKER, lifecycle: { preStop } });

test.for<[object, string, boolean]>([
  [shell('celery worker -EB'), 'runs beat', true],
  [shell('celery worker -Bl info'), 'runs beat', true],
  [shell('python -B -m celery worker -n -B'), 'beat', false],
  [shell('celery worker; tail -B'), 'beat', false],
  [{ command: ['/worker', '--with-scheduler'] }, 'seems to run beat', true],
  [shell('celery worker --purge'), 'deletes the tasks', true],
  [shell('celery worker'), 'runs 1 task at once', true],
  [{ command: WORKER, resources: { requests: { cpu: '2500m' } } }, 'runs 3 tasks at once', true],
  [shell('celery worker -c $SLOTS'), 'at once', false],
  [shell('celery worker -P solo'), 'at once', false],
  [hook({ exec: { command: ['sleep', '9'] } }), 'runs first within it', true],
  [hook({ httpGet: { port: 80 } }), "and replaces the operator's", true],
  [hook({ sleep: { seconds: 9 } }), 'sleep is replaced', true],
])('%j gets a note with "%s": %s', ([container, note, has]) => {
  expect(convert([workload('a', container)]).notes.includes(note)).toBe(has);
});

test.for<[object[], boolean]>([
  [[], true],
  [[{ ports: [{ port: 8793 }] }], true],
  [[{ from: [{ podSelector: {} }] }], true],
  [[{ ports: [{ port: 9000, endPort: 9999 }] }], false],
  [[{}], false],
])('a NetworkPolicy that admits %j may hide the sidecar: %s', ([ingress, hides]) => {
  const policy = object('NetworkPolicy', 'n', { podSelector: {}, ingress });
  expect(convert([workload('a'), policy]).notes.includes('port 9797')).toBe(hides);
});

test('a list that KEDA watches and the worker does not name hints at a prefix', () => {
  const trigger = { type: 'redis', metadata: { listName: 'shop:mail' } };
  const input = [workload('a', shell('celery worker -Q mail')), scaledObject('a', [trigger])];
  expect(convert(input).notes).toMatch(/"shop:mail".*global_keyprefix/);
});
