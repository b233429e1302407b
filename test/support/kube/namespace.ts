import { randomUUID } from 'node:crypto';
import { stringify } from 'yaml';
import { ApiError, type Kube, type KubeObject } from '../../../rig/kube/client.ts';
import type { RunOptions } from '../../../rig/processes.ts';
import { waitFor, type WaitOptions } from '../../../rig/wait.ts';

const OURS = 'celery-operator.dev/v1alpha1';

const KINDS = {
  CeleryBroker: [OURS, 'celerybrokers'],
  CeleryQueue: [OURS, 'celeryqueues'],
  CelerySchedule: [OURS, 'celeryschedules'],
  CeleryWorkerPool: [OURS, 'celeryworkerpools'],
  ConfigMap: ['v1', 'configmaps'],
  Deployment: ['apps/v1', 'deployments'],
  EndpointSlice: ['discovery.k8s.io/v1', 'endpointslices'],
  Event: ['v1', 'events'],
  HorizontalPodAutoscaler: ['autoscaling/v2', 'horizontalpodautoscalers'],
  Lease: ['coordination.k8s.io/v1', 'leases'],
  Pod: ['v1', 'pods'],
  PodDisruptionBudget: ['policy/v1', 'poddisruptionbudgets'],
  ReplicaSet: ['apps/v1', 'replicasets'],
  ResourceQuota: ['v1', 'resourcequotas'],
  Secret: ['v1', 'secrets'],
  Service: ['v1', 'services'],
  ServiceAccount: ['v1', 'serviceaccounts'],
  StatefulSet: ['apps/v1', 'statefulsets'],
} as const;

export type Kind = keyof typeof KINDS;

/** An object to send. Its apiVersion follows from its kind. */
export interface Manifest {
  kind: Kind;
  metadata: { name: string; [field: string]: unknown };
  [field: string]: unknown;
}

export type Namespace = ReturnType<typeof inNamespace>;

const ROUTINE_EVENTS = new Set(['Scheduled', 'Pulled', 'Created', 'SuccessfulCreate']);

const MERGE = 'application/merge-patch+json';

/** A namespace with a name of its own, so that tests can run side by side. */
export async function createNamespace(kube: Kube, labels: Record<string, string> = {}) {
  const name = `test-${randomUUID().slice(0, 8)}`;
  await kube.request('POST', '/api/v1/namespaces', { metadata: { name, labels } });
  return inNamespace(kube, name);
}

export function inNamespace(kube: Kube, namespace: string) {
  function path(kind: Kind, ...rest: string[]): string {
    const [version, plural] = KINDS[kind];
    const prefix = version === 'v1' ? '/api' : '/apis';
    return [prefix, version, 'namespaces', namespace, plural, ...rest].join('/');
  }

  const get = (kind: Kind, name: string) => kube.request('GET', path(kind, name));

  async function list(kind: Kind, labelSelector = ''): Promise<KubeObject[]> {
    const query = new URLSearchParams({ labelSelector }).toString();
    return (await kube.request('GET', `${path(kind)}?${query}`)).items;
  }

  /** Waits until the object exists and passes the check, and returns it. */
  function waitForObject(
    kind: Kind,
    name: string,
    check: (object: KubeObject) => unknown = () => true,
    options?: WaitOptions,
  ): Promise<KubeObject> {
    const look = async () => {
      const object = await get(kind, name);
      if (check(object)) return object;
      throw new Error(`its status is ${JSON.stringify(object.status)}`);
    };
    return waitFor(`${kind} ${name} to satisfy ${String(check)}`, look, {
      timeoutMs: 60_000,
      intervalMs: 200,
      ...options,
    });
  }

  /** Waits for a condition that has these fields and is about the present spec, and returns it. */
  function waitForCondition(
    kind: Kind,
    name: string,
    wanted: { type?: string; status?: string; reason?: string } = { status: 'True' },
    options?: WaitOptions,
  ): Promise<KubeObject> {
    const fields = Object.entries({ type: 'Ready', ...wanted });
    const look = async () => {
      const { metadata, status } = await get(kind, name);
      const found = status?.conditions?.find((condition: KubeObject) =>
        fields.every(([field, value]) => condition[field] === value),
      );
      const observed = found?.observedGeneration ?? status?.observedGeneration;
      if (found && (observed ?? metadata.generation) === metadata.generation) return found;
      throw new Error(`its conditions are ${JSON.stringify(status?.conditions)}`);
    };
    return waitFor(`${kind} ${name} to have ${JSON.stringify(wanted)}`, look, {
      timeoutMs: 60_000,
      intervalMs: 200,
      ...options,
    });
  }

  /** Events, oldest first: all of them, or those about objects of one name. */
  async function events(about?: string): Promise<KubeObject[]> {
    return (await list('Event'))
      .filter((event) => about === undefined || event.involvedObject.name === about)
      .sort((a, b) => a.metadata.resourceVersion - b.metadata.resourceVersion);
  }

  /** Our resources and the Events, as text to show when a test fails. */
  async function describe(): Promise<string> {
    const kinds = Object.keys(KINDS).filter((kind) => kind.startsWith('Celery')) as Kind[];
    const objects = await Promise.all(kinds.map((kind) => list(kind).catch(() => [])));
    const summary = objects.flat().map(({ kind, metadata, status }) => ({
      [`${kind}/${metadata.name}`]: status,
    }));
    const lines = (await events())
      .filter(({ reason }) => !ROUTINE_EVENTS.has(reason))
      .map(
        (event) =>
          `${event.lastTimestamp ?? event.eventTime} ${event.involvedObject.name} ${event.reason}: ${event.message}`,
      );
    return `${stringify(summary)}\n${lines.slice(-60).join('\n')}`;
  }

  const dispose = () => kube.request('DELETE', `/api/v1/namespaces/${namespace}`);

  return {
    name: namespace,
    kube,
    path,
    get,
    list,
    events,
    describe,
    waitForObject,
    waitForCondition,
    /** Like `get`, but undefined where there is no such object. */
    find: (kind: Kind, name: string) =>
      get(kind, name).catch((error) => {
        if (!(error instanceof ApiError && error.status === 404)) throw error;
      }),
    /** A server-side apply that refuses unknown fields. */
    apply: (manifest: Manifest) =>
      kube.request(
        'PATCH',
        `${path(manifest.kind, manifest.metadata.name)}?fieldManager=test&force=true&fieldValidation=Strict`,
        { apiVersion: KINDS[manifest.kind][0], ...manifest },
        'application/apply-patch+yaml',
      ),
    /** A merge patch. Null removes a field. */
    patch: (kind: Kind, name: string, patch: object) =>
      kube.request('PATCH', path(kind, name), patch, MERGE),
    patchStatus: (kind: Kind, name: string, status: object) =>
      kube.request('PATCH', path(kind, name, 'status'), { status }, MERGE),
    delete: (kind: Kind, name: string, options: { gracePeriodSeconds?: number } = {}) => {
      const query = Object.entries(options).map((pair) => pair.join('='));
      return kube.request('DELETE', `${path(kind, name)}?${query.join('&')}`);
    },
    kubectl: (args: string[], options?: RunOptions) =>
      kube.kubectl(['--namespace', namespace, ...args], options),
    tryKubectl: (args: string[], options?: RunOptions) =>
      kube.tryKubectl(['--namespace', namespace, ...args], options),
    dispose,
    [Symbol.asyncDispose]: dispose,
  };
}
