// `npm run demo -- --context`. It needs a cluster with no operator, and one that nobody else changes.
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { CHART, RELEASE } from '../../rig/chart.ts';
import type { KubeObject } from '../../rig/kube/client.ts';
import { waitFor } from '../../rig/wait.ts';
import { QUEUE_FINALIZER } from '../../src/api/queue.ts';
import { startRecorder } from '../support/cluster/recorder.ts';
import { createNamespace, inNamespace } from '../support/kube/namespace.ts';
import { sharedKube } from '../support/operator.ts';
import { CONTEXT, imageFlags, makeUser } from './demo-user.ts';
import { helm, installNextRelease, operatorNamespace } from './operator-pods.ts';

const kubectl = (...args: string[]) => sharedKube().kubectl(args);
const user = makeUser();
const NAMESPACE = /celery-demo-\w{8}/;
/** Kubernetes writes these all the time. */
const RESTLESS = /^(events|leases|nodes|componentstatuses)\b/;
/** Earlier tests' namespaces, which can take minutes to go. */
const leaving = new Set<string>();
const isCrd = (key: string) => key.startsWith('CustomResourceDefinition/');

/** The version of every object, by KIND/NAMESPACE/NAME. */
async function everything(): Promise<Record<string, string>> {
  const served = await kubectl('api-resources', '--verbs=list', '--output=name');
  const kinds = served.split('\n').filter((kind) => kind && !RESTLESS.test(kind));
  const { items } = JSON.parse(await kubectl('get', kinds.join(), '-A', '--output=json'));
  return Object.fromEntries(
    items
      .filter(({ metadata }: KubeObject) => !leaving.has(metadata.namespace ?? metadata.name))
      .map(({ kind, metadata }: KubeObject) => [
        `${kind}/${metadata.namespace ?? ''}/${metadata.name}`,
        metadata.resourceVersion,
      ]),
  );
}

function demo(...args: string[]) {
  const running = user.demo(...args);
  onTestFinished(async () => {
    await running.stop();
    expect(user.isKubeconfigAsWritten()).toBe(true);
  });
  return running;
}

const deleteCrds = () => kubectl('delete', '-f', `${CHART}/crds`, '--ignore-not-found');

beforeAll(async () => {
  const { items } = await sharedKube().request('GET', '/api/v1/namespaces');
  for (const { metadata } of items) if (metadata.deletionTimestamp) leaving.add(metadata.name);
});

test('it refuses a cluster whose operator serves every namespace', async () => {
  const before = await everything();
  expect(await demo(...imageFlags()).result).toEqual({
    code: 1,
    output: expect.stringContaining('(Deployment celery-operator/celery-operator)'),
  });
  expect(await everything()).toEqual(before);
});

describe('on a cluster with no operator', () => {
  beforeAll(async () => {
    await helm('uninstall', RELEASE, '--wait');
    const isGone = async () => (await operatorNamespace().list('Pod')).length === 0;
    await waitFor('the operator to be gone', isGone, { timeoutMs: 120_000 });
    // Its Role went first, so it could not give up its Lease.
    await operatorNamespace().delete('Lease', RELEASE);
    await deleteCrds();
  });
  afterAll(async () => {
    await deleteCrds();
    await installNextRelease();
  });

  test('it scales a pool in its own namespace, and leaves nothing', async () => {
    const before = await everything();
    const running = demo(...imageFlags());
    const name = await running.waitForOutput(NAMESPACE);
    await running.waitForOutput(/Installing the operator: done/);
    const recorder = await startRecorder(inNamespace(sharedKube(), name));
    onTestFinished(() => recorder.stop());

    await running.waitForOutput(/^ +\d+ +\d+ +\d+ +4 /m);
    const during = await everything();
    expect(during).toMatchObject(before);
    // Kubernetes makes an APIService for the CRDs, and an IPAddress for each Service.
    const added = Object.keys(during).filter((key) => !(key in before) && !key.includes(name));
    expect(added.filter((key) => !/^(APIService|IPAddress)\//.test(key))).toEqual(
      ['brokers', 'queues', 'schedules', 'workerpools'].map(
        (kind) => `CustomResourceDefinition//celery${kind}.celery-operator.dev`,
      ),
    );

    expect(await running.result).toEqual({
      code: 0,
      output: expect.stringContaining('back at zero'),
    });
    expect(Math.max(...recorder.sizes('shop'))).toBe(4);
    expect(recorder.sizes('shop').at(-1)).toBe(0);
    const logs = recorder.pods().flatMap((pod) => pod.logs.worker ?? []);
    expect(logs.filter((line) => /succeeded in .*packed order/.test(line))).toHaveLength(120);
    await expect.poll(everything, { timeout: 20_000 }).toEqual(before);
  });

  test('it names each image that will not do, and how to make it', async () => {
    const before = await everything();
    const flags = imageFlags({ worker: 'localhost/absent:1', operator: 'redis:7' });
    const { code, output } = await demo(...flags).result;
    expect(output).toContain('--worker-image localhost/absent:1 cannot be pulled');
    expect(output).toContain('--operator-image redis:7 is the wrong image');
    expect(output).not.toContain('--redis-image');
    expect(output).toContain('docker build -t localhost/absent:1 examples/shop');
    expect(output).toContain("kind load docker-image --name 'my laptop'");
    expect(code).toBe(1);
    expect(await everything()).toEqual(before);
  });

  test("after Ctrl-C it cleans up, and spares others' CRDs, resources and namespaces", async () => {
    const empty = await everything();
    const kept = demo(...imageFlags(), '--keep');
    const keptName = await kept.waitForOutput(NAMESPACE);
    await kept.waitForOutput(/Installing the operator: done/);
    kept.pressCtrlC();
    expect((await kept.result).output).toContain(`--context '${CONTEXT}' --clean-up ${keptName}`);
    await inNamespace(sharedKube(), keptName).get('Deployment', 'demo-celery-operator');

    // Someone comes to rely on the CRDs that it made.
    const theirs = await createNamespace(sharedKube());
    await theirs.apply({ kind: 'CeleryQueue', metadata: { name: 'theirs' }, spec: {} });
    await kubectl('create', 'namespace', 'celery-demo-theirs');
    expect(await demo('--clean-up=celery-demo-theirs').result).toEqual({
      code: 1,
      output: expect.stringContaining('did not make celery-demo-theirs'),
    });
    expect(await demo(`--clean-up=${keptName}`).result).toEqual({
      code: 0,
      output: expect.stringContaining(`because CeleryQueue ${theirs.name}/theirs needs them`),
    });
    const before = await everything();
    expect(Object.keys(before).filter(isCrd)).toHaveLength(4);
    expect(Object.keys(before).filter((key) => key.includes(keptName))).toEqual([]);

    // This one finds the CRDs there, and is stopped with workers busy and a finalizer set.
    const running = demo(...imageFlags({ redis: 'docker.io/library/redis:7' }));
    const own = inNamespace(sharedKube(), await running.waitForOutput(NAMESPACE));
    await running.waitForOutput(/SECONDS/);
    await own.apply({
      kind: 'CeleryQueue',
      metadata: { name: 'extra' },
      spec: { deletionPolicy: 'Delete' },
    });
    await own.waitForObject('CeleryQueue', 'extra', ({ metadata }) =>
      metadata.finalizers?.includes(QUEUE_FINALIZER),
    );
    await own.waitForObject('CeleryQueue', 'orders', ({ status }) => status.running > 0);
    running.pressCtrlC();
    await running.waitForOutput(/Cleaning up/);
    running.pressCtrlC();
    const { code, output } = await running.result;
    expect(output).not.toMatch(/finalizer is removed|by force/);
    expect(code, output).toBe(130);
    expect(await everything()).toEqual(before);
    expect(await theirs.get('CeleryQueue', 'theirs')).not.toHaveProperty('status');

    await kubectl('delete', 'namespaces', theirs.name, 'celery-demo-theirs');
    expect((await demo(`--clean-up=${keptName}`).result).code).toBe(0);
    await expect.poll(everything, { timeout: 20_000 }).toEqual(empty);
  });
});
