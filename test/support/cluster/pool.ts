import type { KubeObject } from '../../../rig/kube/client.ts';
import { waitFor, type WaitOptions } from '../../../rig/wait.ts';
import { POOL_LABEL } from '../../../src/api/names.ts';
import { WORKER_IMAGE } from '../images.ts';
import type { Manifest, Namespace } from '../kube/namespace.ts';
import { isReady, type Recorder } from './recorder.ts';

/** A pool of ledger-app workers. Fields not listed here go into its spec. */
export interface PoolOptions {
  name?: string;
  acksLate?: boolean;
  /** Celery settings in the app itself, as against `worker.settings`. */
  appSettings?: Record<string, unknown>;
  /** Merged over the worker's container; `env` is added to. `command: undefined` leaves the CMD. */
  container?: Record<string, any>;
  /** Merged over the pod's spec; `containers` come after the worker's. */
  pod?: Record<string, any>;
  [specField: string]: unknown;
}

export function poolManifest(options: PoolOptions, ledgerUrl: string): Manifest {
  const {
    name = 'workers',
    acksLate,
    appSettings = {},
    container = {},
    pod = {},
    ...spec
  } = options;
  const worker = {
    name: 'worker',
    image: WORKER_IMAGE,
    imagePullPolicy: 'Never',
    command: ['celery', '-A', 'ledger_app', 'worker', '--loglevel=INFO', '--without-mingle'],
    ...container,
    env: [
      { name: 'LEDGER_URL', value: ledgerUrl },
      { name: 'LEDGER_ACKS_LATE', value: acksLate ? '1' : '0' },
      { name: 'LEDGER_SETTINGS', value: JSON.stringify(appSettings) },
      ...(container.env ?? []),
    ],
  };
  const template = { spec: { ...pod, containers: [worker, ...(pod.containers ?? [])] } };
  return {
    kind: 'CeleryWorkerPool',
    metadata: { name },
    spec: { queues: ['celery'], template, ...spec },
  };
}

export type Pool = ReturnType<typeof poolHandle>;

const PATIENTLY = { timeoutMs: 120_000 };

export function poolHandle(namespace: Namespace, recorder: Recorder, manifest: Manifest) {
  const { name } = manifest.metadata;
  const kind = 'CeleryWorkerPool';
  /** Every pod that the pool has had, those that are gone included. */
  const history = () =>
    recorder.pods().filter(({ pod }) => pod.metadata.labels[POOL_LABEL] === name);
  /** The pods that exist now, draining ones included. */
  const pods = (): KubeObject[] => history().flatMap(({ pod, goneAt }) => (goneAt ? [] : [pod]));
  /** Every size that the Deployment has been set to, in order. */
  const sizes = () => recorder.sizes(name);
  const patch = (spec: object) => namespace.patch(kind, name, { spec });

  return {
    name,
    manifest,
    history,
    pods,
    sizes,
    /** A merge patch of the spec. */
    patch,
    get: () => namespace.get(kind, name),
    delete: () => namespace.delete(kind, name),
    events: () => namespace.events(name),
    /** Changes the template, which replaces every pod. */
    rollOut: () => patch({ template: { metadata: { annotations: { rollout: `${Date.now()}` } } } }),
    waitForStatus: (check: (status: KubeObject) => unknown, options?: WaitOptions) =>
      namespace.waitForObject(kind, name, (pool) => pool.status && check(pool.status), {
        ...PATIENTLY,
        ...options,
      }),
    waitForCondition: (
      wanted?: Parameters<Namespace['waitForCondition']>[2],
      options?: WaitOptions,
    ) => namespace.waitForCondition(kind, name, wanted, { ...PATIENTLY, ...options }),
    waitForSize: (size: number, options?: WaitOptions) =>
      waitFor(`${name} to be set to ${size}`, () => sizes().at(-1) === size, {
        ...PATIENTLY,
        ...options,
      }),
    /** Waits until there are just this many pods, all ready and none draining. Returns their names. */
    waitForPods: (count: number, options?: WaitOptions): Promise<string[]> =>
      waitFor(
        `${name} to have ${count} ready pods and no others`,
        () => {
          const serving = pods().filter((pod) => isReady(pod) && !pod.metadata.deletionTimestamp);
          if (serving.length === count && pods().length === count) {
            return serving.map((pod) => pod.metadata.name);
          }
          throw new Error(`it has ${pods().length}, of which ${serving.length} are ready`);
        },
        { ...PATIENTLY, ...options },
      ),
    waitForPodGone: (pod: string, options?: WaitOptions) =>
      waitFor(`${pod} to be gone`, () => history().find((r) => r.name === pod && r.goneAt), {
        ...PATIENTLY,
        ...options,
      }),
  };
}
