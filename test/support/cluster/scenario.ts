// For tests of the `cluster` project. They run in the cluster's network, so they reach pods and
// Services by address, and pods reach the brokers that they start.
import type { TestContext } from 'vitest';
import { OPERATOR_NAMESPACE, RELEASE } from '../../../rig/chart.ts';
import { NODE_ADDRESS } from '../../../rig/cluster/layout.ts';
import { waitFor } from '../../../rig/wait.ts';
import {
  type BrokerKind,
  type BrokerServer,
  sharedRabbitmq,
  startBroker,
} from '../brokers/index.ts';
import { createNamespace, type Namespace } from '../kube/namespace.ts';
import { startLedger } from '../ledger.ts';
import { sharedKube } from '../operator.ts';
import { type Producer, startProducer } from '../producer.ts';
import { reservePods } from './capacity.ts';
import { poolHandle, poolManifest, type PoolOptions } from './pool.ts';
import { startRecorder } from './recorder.ts';

export const BROKER_PASSWORD = 'never-show-this-password';

export interface ScenarioOptions {
  broker: BrokerKind;
  /** The most worker pods that the test runs at once. It waits until there is room for them.
   * A test with one idle pod and a long wait says 0, to start at once. */
  pods: number;
  /** For a test that stops RabbitMQ. A Redis is always the test's own. */
  ownBroker?: boolean;
  /** In place of the default one. The test ends it. */
  server?: BrokerServer;
  /** For the CeleryBroker and the producer alike. */
  transportOptions?: Record<string, unknown>;
  namespaceLabels?: Record<string, string>;
}

export type Scenario = Awaited<ReturnType<typeof startScenario>>;

export function operatorLog(): Promise<string> {
  const source = [
    `--namespace=${OPERATOR_NAMESPACE}`,
    `--selector=app.kubernetes.io/name=${RELEASE}`,
  ];
  return sharedKube().kubectl(['logs', '--prefix', '--tail=-1', ...source]);
}

/**
 * A namespace with a CeleryBroker named `default`, an empty broker behind it, a producer and a
 * ledger. All go when the test ends, and a test that fails first shows what they saw.
 */
export async function startScenario(
  { task, onTestFinished }: Pick<TestContext, 'task' | 'onTestFinished'>,
  options: ScenarioOptions,
) {
  const { broker: kind, transportOptions } = options;
  const shared =
    kind === 'rabbitmq' && !options.ownBroker && !options.server
      ? await sharedRabbitmq()
      : undefined;
  const resources = new AsyncDisposableStack();
  onTestFinished(() => resources.disposeAsync());
  resources.adopt(await reservePods(options.pods), (release) => release().then(() => {}));

  const own = { host: NODE_ADDRESS, password: BROKER_PASSWORD };
  const server = shared
    ? undefined
    : (options.server ?? resources.use(await startBroker(kind, own)));
  const { url: brokerUrl } = server ?? resources.use(await shared!.createVhost());
  const ledger = resources.use(await startLedger({ host: NODE_ADDRESS }));
  const settings = { broker_transport_options: transportOptions };
  const producer: Producer = resources.use(await startProducer({ brokerUrl, settings }));

  const namespace = resources.adopt(
    await createNamespace(sharedKube(), options.namespaceLabels),
    clearAway,
  );
  const recorder = resources.adopt(await startRecorder(namespace), ({ stop }) => stop());
  resources.defer(async () => {
    if (task.result?.state !== 'fail') return;
    const log = (await operatorLog()).split('\n').filter((line) => line.includes(namespace.name));
    const parts = [
      await namespace.describe(),
      recorder.describe(),
      '--- operator',
      ...log.slice(-40),
    ];
    console.error(`${task.name} (${namespace.name})\n${parts.join('\n')}`);
  });

  await namespace.apply({
    kind: 'Secret',
    metadata: { name: 'broker' },
    stringData: { url: brokerUrl },
  });
  await namespace.apply({
    kind: 'CeleryBroker',
    metadata: { name: 'default' },
    spec: { urlFrom: { secretKeyRef: { name: 'broker', key: 'url' } }, transportOptions },
  });

  return {
    namespace,
    ledger,
    producer,
    brokerUrl,
    /** The broker, to stop and start. */
    brokerServer(): BrokerServer {
      if (!server) throw new Error('This RabbitMQ is shared. Set ownBroker to get one to stop.');
      return server;
    },
    /** Creates or changes a pool. It takes the queue `celery` unless `queues` says otherwise. */
    async applyPool(pool: PoolOptions = {}) {
      const manifest = poolManifest(pool, ledger.url);
      await namespace.apply(manifest);
      return poolHandle(namespace, recorder, manifest);
    },
  };
}

/** Deletes a namespace without waiting for tasks to drain, and returns once its pods are gone. */
export async function clearAway(namespace: Namespace): Promise<void> {
  await namespace.dispose();
  await namespace.kube.request('DELETE', `${namespace.path('Pod')}?gracePeriodSeconds=1`);
  await waitFor('the pods to go', async () => (await namespace.list('Pod')).length === 0, {
    timeoutMs: 120_000,
    intervalMs: 500,
  });
}
