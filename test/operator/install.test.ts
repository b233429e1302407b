import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { parseAllDocuments } from 'yaml';
import manifest from '../../package.json' with { type: 'json' };
import { CHART, deployFiles, renderChart } from '../../rig/chart.ts';
import { ROOT, temporaryFolder } from '../../rig/paths.ts';
import { startControlPlane } from '../support/kube/control-plane.ts';
import { freshNamespace, sharedKube } from '../support/operator.ts';

function operatorIn(yaml: string) {
  const objects = parseAllDocuments(yaml).map((document) => document.toJS());
  return objects.find((object) => object?.kind === 'Deployment').spec.template.spec;
}

describe('the chart', () => {
  test("passes Helm's lint, and has the package's version", async () => {
    await sharedKube().helm(['lint', '--strict', CHART]);
    const chart = readFileSync(join(CHART, 'Chart.yaml'), 'utf8');
    expect(chart).toContain(`\nappVersion: ${manifest.version}\n`);
  });

  test.each([
    [{ repository: 'registry.example/operator', tag: '1.2' }, 'registry.example/operator:1.2'],
    [{ tag: 20261221 }, 'localhost/celery-operator:20261221'],
    [
      { digest: `sha256:${'a'.repeat(64)}` },
      `localhost/celery-operator:dev@sha256:${'a'.repeat(64)}`,
    ],
  ])('gives the operator and the sidecar the same image: %j', async (image, expected) => {
    const [container] = operatorIn(await renderChart({ image })).containers;
    expect(container.image).toBe(expected);
    expect(container.env).toContainEqual({ name: 'SIDECAR_IMAGE', value: expected });
  });

  test.each([
    [{ replicaCount: 2 }, 'replicaCount'],
    [{ logLevel: 'loud' }, 'logLevel'],
    [{ serviceAccount: { create: false } }, 'serviceAccount.name'],
  ])('refuses %j', async (values, field) => {
    await expect(renderChart(values)).rejects.toThrow(field);
  });

  test('passes its values on, in objects that the API server takes', async () => {
    const namespace = await freshNamespace();
    const pod = {
      nodeSelector: { disk: 'ssd' },
      tolerations: [{ key: 'system', operator: 'Exists' }],
      imagePullSecrets: [{ name: 'registry' }],
      hostAliases: [{ ip: '127.0.0.1', hostnames: ['broker'] }],
      priorityClassName: 'system-cluster-critical',
      topologySpreadConstraints: [
        { maxSkew: 1, topologyKey: 'zone', whenUnsatisfiable: 'ScheduleAnyway' },
      ],
    };
    const values = {
      ...pod,
      watchNamespaces: [namespace.name],
      watchSelector: 'shard in (a, b)',
      sidecarImagePullSecrets: [{ name: 'sidecar' }],
      extraVolumes: [{ name: 'ca', configMap: { name: 'ca' } }],
      extraVolumeMounts: [{ name: 'ca', mountPath: '/ca' }],
      cloudIdentity: {
        namespaces: ['shop'],
        roles: { billing: ['arn:aws:iam::1:role/b', 'b@shop.iam.gserviceaccount.com'] },
      },
      networkPolicy: { enabled: true },
    };
    const flags = [
      '--skip-crds',
      `--namespace=${namespace.name}`,
      `--set-json=${JSON.stringify(values)}`,
    ];
    await sharedKube().helm(['install', 'team', CHART, ...flags]);

    const { spec } = (await namespace.get('Deployment', 'team-celery-operator')).spec.template;
    expect(spec).toMatchObject({ ...pod, volumes: values.extraVolumes });
    expect(spec.containers[0].volumeMounts).toEqual(values.extraVolumeMounts);
    expect(spec.containers[0].args.slice(-6)).toEqual([
      `--namespace=${namespace.name}`,
      '--selector=shard in (a, b)',
      '--sidecar-image-pull-secret=sidecar',
      '--cloud-identity-namespace=shop',
      '--cloud-identity-role=billing=arn:aws:iam::1:role/b',
      '--cloud-identity-role=billing=b@shop.iam.gserviceaccount.com',
    ]);
    expect(await namespace.list('PodDisruptionBudget')).toHaveLength(1);
    const { items } = JSON.parse(await namespace.kubectl(['get', 'networkpolicies', '-o', 'json']));
    expect(items[0].spec.egress).toEqual([{}]);
    expect(items[0].spec.ingress).toEqual([
      { from: [{ namespaceSelector: {} }], ports: [{ port: 8080, protocol: 'TCP' }] },
    ]);
  });
});

describe('deploy/', () => {
  test('is what the chart gives (npm run generate:deploy)', async () => {
    for (const [path, text] of await deployFiles()) {
      expect(readFileSync(join(ROOT, path), 'utf8'), path).toBe(text);
    }
  });

  test('gives the objects of the chart, its CRDs and a namespace', async () => {
    const objectsIn = (yaml: string) =>
      parseAllDocuments(
        yaml.replace(/^ *(helm\.sh\/chart|app\.kubernetes\.io\/managed-by):.*\n/gm, ''),
      )
        .map((document) => document.toJS())
        .filter((object) => object && object.kind !== 'Namespace')
        .sort((a, b) => (a.kind + a.metadata.name).localeCompare(b.kind + b.metadata.name));
    const kube = sharedKube();
    const chart = `${await renderChart()}\n---\n${await kube.helm(['show', 'crds', CHART])}`;
    const deploy = await kube.kubectl(['kustomize', join(ROOT, 'deploy')]);
    expect(objectsIn(deploy)).toEqual(objectsIn(chart));
  });

  test('installs on an empty cluster, under restricted Pod Security and with few rights', async () => {
    await using kube = await startControlPlane({ crds: false });
    await kube.kubectl(['apply', '-k', join(ROOT, 'deploy')]);
    const crds = await kube.kubectl(['get', 'crds', '-o', 'name']);
    expect(crds).toContain('celeryworkerpools.celery-operator.dev');

    const path = '/apis/apps/v1/namespaces/celery-operator/deployments/celery-operator';
    const { spec } = (await kube.request('GET', path)).spec.template;
    const create = (pod: object) =>
      kube.request('POST', '/api/v1/namespaces/celery-operator/pods?dryRun=All', {
        metadata: { name: 'operator' },
        spec: pod,
      });
    await create(spec);
    await expect(create({ ...spec, securityContext: {} })).rejects.toThrow('restricted');

    const as = '--as=system:serviceaccount:celery-operator:celery-operator';
    const may = async (action: string) =>
      (await kube.tryKubectl(['auth', 'can-i', as, ...action.split(' ')])).stdout.trim();
    expect(await may('get secrets')).toBe('yes');
    for (const action of [
      'list secrets',
      'watch secrets',
      'create pods --subresource=exec',
      'get pods --subresource=exec',
      'create pods',
      'delete pods',
    ]) {
      expect(await may(action), action).toBe('no');
    }
  });

  test('gives the sidecar the image that the kustomization names', async ({ onTestFinished }) => {
    const copy = temporaryFolder('deploy');
    onTestFinished(() => rmSync(copy, { recursive: true }));
    for (const folder of ['crds', 'deploy'])
      cpSync(join(ROOT, folder), join(copy, folder), { recursive: true });
    const file = join(copy, 'deploy/kustomization.yaml');
    writeFileSync(file, readFileSync(file, 'utf8').replace(/newName: .*/, 'newName: example/mine'));

    const yaml = await sharedKube().kubectl(['kustomize', join(copy, 'deploy')]);
    const [{ image, env }] = operatorIn(yaml).containers;
    expect(image).toBe('example/mine:dev');
    expect(env).toContainEqual({ name: 'SIDECAR_IMAGE', value: image });
  });
});
