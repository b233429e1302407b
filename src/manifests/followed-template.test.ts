import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { environmentOf } from './fixtures/kubelet.ts';
import { distinctVariables, followedTemplate } from './followed-template.ts';

const worker = { name: 'worker', image: 'shop:1' };

test('keeps what it does not know, and leaves restarts of the pool to the pool', () => {
  const metadata = {
    creationTimestamp: null as never,
    labels: { app: 'shop' },
    annotations: { 'checksum/config': 'a', 'kubectl.kubernetes.io/restartedAt': 'then' },
  };
  const spec = { containers: [{ ...worker, newField: 1 }], newField: 2 };
  expect(followedTemplate({ template: { metadata, spec } })).toEqual({
    metadata: {
      labels: { app: 'shop' },
      annotations: { 'checksum/config': 'a', 'celery-operator.dev/source-restarted-at': 'then' },
    },
    spec,
  });
});

test('a claim template becomes an ephemeral volume, in place of a volume of its name', () => {
  const claim = { accessModes: ['ReadWriteOnce'], resources: { requests: { storage: '1Gi' } } };
  const volumes = [
    { name: 'logs', emptyDir: {} },
    { name: 'other', emptyDir: {} },
  ];
  const { spec } = followedTemplate({
    template: { spec: { containers: [worker], volumes } },
    volumeClaimTemplates: [
      { metadata: { name: 'logs', labels: { a: 'b' } }, spec: claim, status: { phase: 'Pending' } },
    ],
  });
  const volumeClaimTemplate = { metadata: { labels: { a: 'b' } }, spec: claim };
  expect(spec.volumes).toEqual([{ name: 'logs', ephemeral: { volumeClaimTemplate } }, volumes[1]]);
});

test('repeats no entry that server-side apply would refuse', () => {
  const ports = [
    { containerPort: 80, protocol: 'TCP' },
    { containerPort: 80, protocol: 'UDP' },
  ];
  const env = [
    { name: 'A', value: '1' },
    { name: 'A', value: '2' },
  ];
  const container = { ...worker, env, ports: [...ports, { containerPort: 80 }] };
  const { spec } = followedTemplate({
    template: {
      spec: {
        containers: [container],
        initContainers: [container],
        imagePullSecrets: [{ name: 'a' }, { name: 'a' }],
        hostAliases: [
          { ip: '10.0.0.1', hostnames: ['a'] },
          { ip: '10.0.0.1', hostnames: ['b'] },
        ],
      },
    },
  });
  const plain = { ...worker, env: [env[1]], ports };
  expect(spec).toEqual({
    containers: [plain],
    initContainers: [plain],
    imagePullSecrets: [{ name: 'a' }],
    hostAliases: [{ ip: '10.0.0.1', hostnames: ['a', 'b'] }],
  });
});

test('without its repeated variables, a container sees the same values', async () => {
  const names = ['A', 'B', 'C'];
  const piece = fc.constantFrom('x', 'y', '$$', ...names.map((name) => `$(${name})`));
  const value = fc.array(piece, { maxLength: 3 }).map((pieces) => pieces.join(''));
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.record({ name: fc.constantFrom(...names), value })),
      async (env) => {
        const distinct = distinctVariables(env);
        expect(new Set(distinct.map(({ name }) => name)).size).toBe(distinct.length);
        const [before, after] = [env, distinct].map((list) => environmentOf(list));
        expect(names.map((name) => after!.get(name))).toEqual(
          names.map((name) => before!.get(name)),
        );
      },
    ),
    { seed: 20_261_224, numRuns: 500 },
  );
});
