import { ApiError, type Kube, type KubeObject } from '../../../rig/kube/client.ts';
import { waitFor } from '../../../rig/wait.ts';
import { poolManifest } from '../../support/cluster/pool.ts';
import type { Namespace } from '../../support/kube/namespace.ts';
import { MAX_PODS, type Scenario, SLOTS_PER_POD } from './scenarios.ts';

export const DEPLOYMENT = 'workers';

export interface Stage {
  namespace: Namespace;
  brokerUrl: string;
  /** RabbitMQ's management API, with the vhost as its path. */
  managementUrl?: string;
  ledgerUrl: string;
  scenario: Scenario;
}

export interface Contender {
  label: string;
  /** Returns once it is watching the queue, and has asked for the scenario's warm pods. */
  install(stage: Stage): Promise<void>;
  onSend?(stage: Stage, rightSize: number): Promise<unknown>;
}

const MAX_CONCURRENCY = 100;
const FOUR_SLOTS = `--concurrency=${SLOTS_PER_POD}`;
const TUNING = ['--prefetch-multiplier=1', '--without-mingle', '--without-gossip'];
const KEDA_API = '/apis/keda.sh/v1alpha1';

const fixed = (slots: number): Contender => ({
  label: `Fixed at ${slots}`,
  install: (stage) => installDeployment(stage, true, `--concurrency=${slots}`),
});

export const CONTENDERS = {
  'ours-growing': {
    label: 'Ours, growing',
    install: (stage) => installPool(stage, MAX_CONCURRENCY),
  },
  ours: { label: 'Ours', install: (stage) => installPool(stage) },
  floor: {
    label: 'Floor',
    install: (stage) => installDeployment(stage, true),
    onSend: ({ namespace }, replicas) =>
      namespace.patch('Deployment', DEPLOYMENT, { spec: { replicas } }),
  },
  'keda-tuned': { label: 'KEDA tuned', install: (stage) => installKeda(stage, true) },
  'keda-default': { label: 'KEDA default', install: (stage) => installKeda(stage, false) },
  'fixed-1': fixed(1),
  'fixed-2': fixed(2),
  'fixed-8': fixed(8),
  'fixed-9': fixed(9),
  'fixed-10': fixed(10),
  autoscale: {
    label: '--autoscale',
    // It grows by the tasks that it holds, so it needs Celery's default prefetch.
    install: (stage) =>
      installDeployment(stage, false, `--autoscale=${MAX_CONCURRENCY},${SLOTS_PER_POD}`),
  },
} satisfies Record<string, Contender>;

export type ContenderName = keyof typeof CONTENDERS;
export const CONTENDER_NAMES = Object.keys(CONTENDERS) as ContenderName[];

export function hasKeda(kube: Kube): Promise<boolean> {
  return kube.request('GET', KEDA_API).then(
    () => true,
    (error) => {
      if (error instanceof ApiError && error.status === 404) return false;
      throw error;
    },
  );
}

function workerContainer({ scenario, brokerUrl }: Stage, flags: string[]) {
  const { loadSeconds, limits } = scenario;
  return {
    command: ['celery', '-A', loadSeconds ? 'ledger_app.slow' : 'ledger_app', 'worker', ...flags],
    env: [
      { name: 'CELERY_BROKER_URL', value: brokerUrl },
      { name: 'LEDGER_LOAD_SECONDS', value: String(loadSeconds ?? 0) },
    ],
    // Without small requests, ten pods would not fit on the node.
    resources: limits && { limits, requests: { memory: '64Mi', cpu: limits.cpu && '100m' } },
  };
}

async function installPool(stage: Stage, maxConcurrency?: number): Promise<void> {
  const { namespace, brokerUrl, ledgerUrl, scenario } = stage;
  await namespace.apply({
    kind: 'CeleryBroker',
    metadata: { name: 'default' },
    spec: { url: brokerUrl },
  });
  const pool = {
    name: DEPLOYMENT,
    container: workerContainer(stage, []),
    worker: { concurrency: SLOTS_PER_POD, maxConcurrency },
    scaling: { minReplicas: scenario.warmPods, maxReplicas: scenario.maxPods },
  };
  await namespace.apply(poolManifest(pool, ledgerUrl));
  await namespace.waitForCondition('CeleryWorkerPool', DEPLOYMENT, {}, { timeoutMs: 120_000 });
}

async function installDeployment(stage: Stage, tuned: boolean, size = FOUR_SLOTS): Promise<void> {
  const container = workerContainer(stage, [size, ...(tuned ? TUNING : [])]);
  const { template } = poolManifest({ container, acksLate: tuned }, stage.ledgerUrl)
    .spec as KubeObject;
  const labels = { app: DEPLOYMENT };
  await stage.namespace.apply({
    kind: 'Deployment',
    metadata: { name: DEPLOYMENT },
    spec: {
      replicas: stage.scenario.warmPods,
      selector: { matchLabels: labels },
      template: { ...template, metadata: { labels } },
    },
  });
  await stage.namespace.waitForObject(
    'Deployment',
    DEPLOYMENT,
    ({ status }) => status.observedGeneration,
  );
}

async function installKeda(stage: Stage, tuned: boolean): Promise<void> {
  await installDeployment(stage, tuned);
  const { kube, name } = stage.namespace;
  const path = `${KEDA_API}/namespaces/${name}/scaledobjects`;
  const scaleUp = { policies: [{ type: 'Pods', value: MAX_PODS, periodSeconds: 1 }] };
  const tuning = {
    pollingInterval: 1,
    advanced: { horizontalPodAutoscalerConfig: { behavior: { scaleUp } } },
  };
  await kube.request('POST', path, {
    apiVersion: 'keda.sh/v1alpha1',
    kind: 'ScaledObject',
    metadata: { name: DEPLOYMENT },
    spec: {
      scaleTargetRef: { name: DEPLOYMENT },
      maxReplicaCount: MAX_PODS,
      triggers: [trigger(stage, tuned)],
      ...(tuned && tuning),
    },
  });
  await waitFor('KEDA to take up the ScaledObject', async () => {
    const { status } = await kube.request('GET', `${path}/${DEPLOYMENT}`);
    if (status.conditions.some((c: KubeObject) => c.type === 'Ready' && c.status === 'True'))
      return true;
    throw new Error(JSON.stringify(status.conditions));
  });
}

function trigger({ brokerUrl, managementUrl }: Stage, tuned: boolean) {
  const perPod = String(SLOTS_PER_POD);
  if (managementUrl === undefined) {
    const address = new URL(brokerUrl).host;
    return { type: 'redis', metadata: { address, listName: 'celery', listLength: perPod } };
  }
  // Only the management API counts unacknowledged messages.
  const host = tuned ? managementUrl : brokerUrl;
  return {
    type: 'rabbitmq',
    metadata: { host, queueName: 'celery', mode: 'QueueLength', value: perPod },
  };
}
