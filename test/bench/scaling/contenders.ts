import { ApiError, type Kube, type KubeObject } from '../../../rig/kube/client.ts';
import { waitFor } from '../../../rig/wait.ts';
import { poolManifest } from '../../support/cluster/pool.ts';
import type { Namespace } from '../../support/kube/namespace.ts';
import { MAX_PODS, SLOTS_PER_POD } from './scenarios.ts';

export const DEPLOYMENT = 'workers';

export interface Stage {
  namespace: Namespace;
  brokerUrl: string;
  /** RabbitMQ's management API, with the vhost as its path. */
  managementUrl?: string;
  ledgerUrl: string;
}

export interface Contender {
  label: string;
  /** Returns once it is watching the queue, at zero. */
  install(stage: Stage): Promise<void>;
  onSend?(stage: Stage, rightSize: number): Promise<unknown>;
}

const WORKER = ['celery', '-A', 'ledger_app', 'worker'];
const NO_MINGLE = ['--without-mingle', '--without-gossip'];
const TUNING = ['--prefetch-multiplier=1', ...NO_MINGLE];
const KEDA_API = '/apis/keda.sh/v1alpha1';

export const CONTENDERS = {
  ours: { label: 'Ours', install: (stage) => installPool(stage, []) },
  'ours-no-mingle': { label: 'Ours, no mingle', install: (stage) => installPool(stage, NO_MINGLE) },
  floor: {
    label: 'Floor',
    install: (stage) => installDeployment(stage, true),
    onSend: ({ namespace }, replicas) =>
      namespace.patch('Deployment', DEPLOYMENT, { spec: { replicas } }),
  },
  'keda-tuned': { label: 'KEDA tuned', install: (stage) => installKeda(stage, true) },
  'keda-default': { label: 'KEDA default', install: (stage) => installKeda(stage, false) },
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

async function installPool(
  { namespace, brokerUrl, ledgerUrl }: Stage,
  flags: string[],
): Promise<void> {
  await namespace.apply({
    kind: 'CeleryBroker',
    metadata: { name: 'default' },
    spec: { url: brokerUrl },
  });
  const pool = {
    name: DEPLOYMENT,
    container: { command: [...WORKER, ...flags] },
    worker: { concurrency: SLOTS_PER_POD },
  };
  await namespace.apply(poolManifest(pool, ledgerUrl));
  await namespace.waitForCondition('CeleryWorkerPool', DEPLOYMENT);
}

async function installDeployment(stage: Stage, tuned: boolean): Promise<void> {
  const container = {
    command: [...WORKER, `--concurrency=${SLOTS_PER_POD}`, ...(tuned ? TUNING : [])],
    env: [{ name: 'CELERY_BROKER_URL', value: stage.brokerUrl }],
  };
  const { template } = poolManifest({ container, acksLate: tuned }, stage.ledgerUrl)
    .spec as KubeObject;
  const labels = { app: DEPLOYMENT };
  await stage.namespace.apply({
    kind: 'Deployment',
    metadata: { name: DEPLOYMENT },
    spec: {
      replicas: 0,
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
