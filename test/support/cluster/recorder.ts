import type { KubeObject } from '../../../rig/kube/client.ts';
import type { Namespace } from '../kube/namespace.ts';

/** A pod's life, as seen from outside. Times are Date.now(), like the ledger's. */
export interface PodRecord {
  name: string;
  /** Its last version. */
  pod: KubeObject;
  createdAt: number;
  readyAt?: number;
  deletedAt?: number;
  goneAt?: number;
  /** Of all its containers together. */
  restarts: number;
  /** Lines by container. They outlast the pod. */
  logs: Record<string, string[]>;
}

export type Recorder = Awaited<ReturnType<typeof startRecorder>>;

export function isReady(pod: KubeObject): boolean {
  return (
    pod.status.conditions?.some((c: KubeObject) => c.type === 'Ready' && c.status === 'True') ??
    false
  );
}

/** Watches a namespace's pods and Deployments, so that no short-lived state escapes a test. */
export async function startRecorder(namespace: Namespace) {
  const stop = new AbortController();
  const pods = new Map<string, PodRecord>();
  const sizes = new Map<string, number[]>();
  const followed = new Set<string>();

  function followLogs(record: PodRecord, { name: container, containerID }: KubeObject): void {
    if (!containerID || followed.has(containerID)) return;
    followed.add(containerID);
    const lines = (record.logs[container] ??= []);
    const path = `${namespace.path('Pod', record.name, 'log')}?follow=true&container=${container}`;
    namespace.kube
      .follow(path, stop.signal, (line) => lines.push(line))
      .catch((error) => lines.push(`(no log: ${error.message})`));
  }

  await namespace.kube.watch(namespace.path('Pod'), stop.signal, (pod, type) => {
    const { name, deletionTimestamp } = pod.metadata;
    const now = Date.now();
    const record: PodRecord = pods.get(name) ?? {
      name,
      pod,
      createdAt: now,
      restarts: 0,
      logs: {},
    };
    pods.set(name, record);
    record.pod = pod;
    if (isReady(pod)) record.readyAt ??= now;
    if (deletionTimestamp) record.deletedAt ??= now;
    if (type === 'DELETED') record.goneAt = now;
    const { initContainerStatuses = [], containerStatuses = [] } = pod.status;
    const containers: KubeObject[] = [...initContainerStatuses, ...containerStatuses];
    const restarts = containers.reduce((sum, { restartCount }) => sum + restartCount, 0);
    record.restarts = Math.max(record.restarts, restarts);
    for (const container of containers) followLogs(record, container);
  });

  await namespace.kube.watch(namespace.path('Deployment'), stop.signal, ({ metadata, spec }) => {
    const seen = sizes.get(metadata.name) ?? [];
    if (seen.at(-1) !== spec.replicas) sizes.set(metadata.name, [...seen, spec.replicas]);
  });

  function describe(): string {
    const sizeLines = [...sizes].map(([name, seen]) => `Sizes of ${name}: ${seen.join(', ')}`);
    const logs = [...pods.values()]
      .slice(-8)
      .flatMap((record) =>
        Object.entries(record.logs).map(
          ([container, lines]) =>
            `--- ${record.name}, ${container}\n${lines.slice(-25).join('\n')}`,
        ),
      );
    return [...sizeLines, ...logs].join('\n');
  }

  return {
    pods: () => [...pods.values()],
    sizes: (deployment: string) => sizes.get(deployment) ?? [],
    describe,
    stop: () => stop.abort(),
  };
}
