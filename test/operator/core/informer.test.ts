import { readFileSync, writeFileSync } from 'node:fs';
import { PassThrough } from 'node:stream';
import { afterAll, beforeAll, expect, test, type TestContext } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { KubeClient } from '../../../src/kube/client.ts';
import { Informer } from '../../../src/kube/informer.ts';
import { InformerGroup } from '../../../src/kube/informer-group.ts';
import { CONFIG_MAPS, type KubeObject } from '../../../src/kube/types.ts';
import { createLogger } from '../../../src/telemetry/log.ts';
import { systemClock } from '../../../src/time/clock.ts';
import { startProxy } from '../../integration/brokers/proxy.ts';
import { startControlPlane, type ControlPlane } from '../../support/kube/control-plane.ts';
import { createNamespace } from '../../support/kube/namespace.ts';

// An API server of its own, since one test restarts it.
let kube: ControlPlane;
beforeAll(async () => {
  kube = await startControlPlane({ crds: false });
});
afterAll(() => kube.dispose());

async function watchThroughProxy(
  { onTestFinished }: TestContext,
  before = 0,
  selection: { fieldSelector?: string; labelSelector?: string } = {},
) {
  const namespace = await createNamespace(kube);
  const create = (name: string) => namespace.apply({ kind: 'ConfigMap', metadata: { name } });
  await Promise.all(Array.from({ length: before }, (_, index) => create(`old-${index}`)));

  const proxy = await startProxy(kube.server);
  const kubeconfig = `${kube.kubeconfig}-${namespace.name}`;
  const config = readFileSync(kube.kubeconfig, 'utf8');
  writeFileSync(kubeconfig, config.replace(kube.server, `https://127.0.0.1:${proxy.port}`));
  const logs = new PassThrough().setEncoding('utf8');
  let logged = '';
  logs.on('data', (text: string) => (logged += text));
  const client = new KubeClient({ kubeconfig, fieldManager: 'test' });
  const log = createLogger('debug', logs);
  const informer = new Informer<KubeObject>({
    client,
    clock: systemClock,
    log,
    type: CONFIG_MAPS,
    namespaces: [namespace.name],
    ...selection,
    trim: (object) => object,
    watchSeconds: 2,
  });
  const changes: string[] = [];
  informer.onChange((was, is) => changes.push(`${is ? '+' : '-'}${(is ?? was)!.metadata.name}`));
  const stop = new AbortController();
  const group = new InformerGroup([informer], log);
  const running = group.run(stop.signal);
  onTestFinished(async () => {
    stop.abort();
    await running;
    client.close();
    proxy.stop();
  });
  await group.synced;
  const waitForChange = (change: string) =>
    waitFor(change, () => changes.includes(change), { timeoutMs: 60_000 });
  return { namespace, create, proxy, informer, changes, waitForChange, logged: () => logged };
}

test('lists more objects than fit a page', async (context) => {
  const { informer } = await watchThroughProxy(context, 260);
  expect(informer.all()).toHaveLength(260);
});

test('with a name to follow, is sent no other object', async (context) => {
  const { create, changes, waitForChange } = await watchThroughProxy(context, 2, {
    fieldSelector: 'metadata.name=b',
  });
  await create('a');
  await create('b');
  await waitForChange('+b');
  expect(changes).toEqual(['+b']);
});

test('misses nothing across a reset and a silence', async (context) => {
  const { create, proxy, changes, waitForChange, logged } = await watchThroughProxy(context);
  await create('a');
  await waitForChange('+a');
  proxy.cut();
  await create('b');
  await waitForChange('+b');
  proxy.silence();
  await create('c');
  await waitForChange('+c');
  expect(changes).toEqual(['+a', '+b', '+c']);
  expect(logged()).toContain('the watch fell silent');
});

test('the answer to an old write does not bring a deleted object back', async (context) => {
  const { namespace, create, informer, waitForChange } = await watchThroughProxy(context);
  const written = await create('a');
  await namespace.delete('ConfigMap', 'a');
  await waitForChange('-a');
  informer.remember(written);
  expect(informer.all()).toEqual([]);
});

test.for([
  ['shard=a', { shard: 'b' }],
  ['shard', { shard: null }],
] as const)(
  'nor does a new write, of one that has left the selection %s',
  async ([labelSelector, labels], context) => {
    const { namespace, informer, waitForChange } = await watchThroughProxy(context, 0, {
      labelSelector,
    });
    const write = (change: object) => namespace.patch('ConfigMap', 'a', change);
    await namespace.apply({ kind: 'ConfigMap', metadata: { name: 'a', labels: { shard: 'a' } } });
    await waitForChange('+a');
    await write({ metadata: { labels } });
    await waitForChange('-a');
    informer.remember(await write({ data: { late: 'write' } }));
    expect(informer.all()).toEqual([]);
  },
);

test('lists again when its version has expired, and reports the difference', async (context) => {
  const { namespace, create, proxy, changes, waitForChange, logged } = await watchThroughProxy(
    context,
    2,
  );
  proxy.stop();
  await namespace.delete('ConfigMap', 'old-0');
  await create('new');
  // A new API server knows no history.
  await kube.stopApiServer();
  await kube.startApiServer();
  await proxy.start();
  await waitForChange('+new');
  expect(changes).toEqual(['+old-0', '+old-1', '-old-0', '+new']);
  expect(logged()).toContain('too old resource version');
});
