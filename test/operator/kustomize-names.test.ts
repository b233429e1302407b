import { cpSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { ROOT, temporaryFolder } from '../../rig/paths.ts';
import { API_VERSION } from '../../src/api/names.ts';
import { sharedKube } from '../support/operator.ts';

const container = {
  name: 'worker',
  image: 'shop',
  env: [
    { name: 'A', valueFrom: { configMapKeyRef: { name: 'settings', key: 'a' } } },
    { name: 'B', valueFrom: { secretKeyRef: { name: 'keys', key: 'b' } } },
  ],
  envFrom: [{ configMapRef: { name: 'settings' } }, { secretRef: { name: 'keys' } }],
};
const template = {
  spec: {
    serviceAccountName: 'app',
    imagePullSecrets: [{ name: 'keys' }],
    initContainers: [container],
    containers: [container],
    volumes: [
      { name: 'a', configMap: { name: 'settings' } },
      { name: 'b', secret: { secretName: 'keys' } },
      {
        name: 'c',
        projected: { sources: [{ configMap: { name: 'settings' } }, { secret: { name: 'keys' } }] },
      },
      { name: 'd', persistentVolumeClaim: { claimName: 'app' } },
    ],
  },
};
const fromSecret = { secretKeyRef: { name: 'keys', key: 'b' } };
const SPECS: [string, string, object?][] = [
  ['v1', 'ServiceAccount'],
  ['v1', 'PersistentVolumeClaim'],
  ['apps/v1', 'Deployment', { template }],
  [API_VERSION, 'CeleryWorkerPool', { broker: 'app', template, templateFrom: { name: 'app' } }],
  [API_VERSION, 'CeleryQueue', { broker: 'app' }],
  [API_VERSION, 'CelerySchedule', { broker: 'app' }],
  [
    API_VERSION,
    'CeleryBroker',
    {
      urlFrom: fromSecret,
      env: container.env,
      transportOptionsFrom: fromSecret,
      tls: { secretName: 'keys' },
    },
  ],
];

test('with the component, Kustomize rewrites names in our kinds as it does in a Deployment', async ({
  onTestFinished,
}) => {
  const folder = temporaryFolder('kustomize');
  onTestFinished(() => rmSync(folder, { recursive: true }));
  cpSync(join(ROOT, 'deploy/kustomize-names'), join(folder, 'names'), { recursive: true });
  const objects = SPECS.map(([apiVersion, kind, spec]) =>
    JSON.stringify({ apiVersion, kind, metadata: { name: 'app' }, spec }),
  );
  writeFileSync(join(folder, 'app.yaml'), `---\n${objects.join('\n---\n')}`);
  const kustomization = {
    resources: ['app.yaml'],
    components: ['names'],
    namePrefix: 'prod-',
    images: [{ name: 'shop', newTag: '2' }],
    configMapGenerator: [{ name: 'settings', literals: ['a=1'] }],
    secretGenerator: [{ name: 'keys', literals: ['b=2'] }],
  };
  writeFileSync(join(folder, 'kustomization.yaml'), JSON.stringify(kustomization));

  const built = parseAllDocuments(await sharedKube().kubectl(['kustomize', folder])).map((d) =>
    d.toJS(),
  );
  const of = (wanted: string) => built.find(({ kind }) => kind === wanted);
  const { name } = of('Secret').metadata;
  expect(name).toMatch(/^prod-keys-\w{10}$/);
  expect(of('CeleryWorkerPool').spec).toEqual({
    broker: 'prod-app',
    template: of('Deployment').spec.template,
    templateFrom: { name: 'prod-app' },
  });
  expect([of('CeleryQueue').spec.broker, of('CelerySchedule').spec.broker]).toEqual([
    'prod-app',
    'prod-app',
  ]);
  const reference = { secretKeyRef: { name, key: 'b' } };
  expect(of('CeleryBroker').spec).toEqual({
    urlFrom: reference,
    env: of('Deployment').spec.template.spec.containers[0].env,
    transportOptionsFrom: reference,
    tls: { secretName: name },
  });
});
