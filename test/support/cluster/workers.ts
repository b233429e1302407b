// Looking into worker pods, and disturbing them.
import { NODE_NUMBERS, nodeLayout } from '../../../rig/cluster/layout.ts';
import { ctr } from '../../../rig/cluster/load-image.ts';
import type { KubeObject } from '../../../rig/kube/client.ts';
import { run } from '../../../rig/processes.ts';
import { waitFor } from '../../../rig/wait.ts';
import { SIDECAR_NAME } from '../../../src/manifests/sidecar-container.ts';
import { SIDECAR_PORT, SIDECAR_ROUTES } from '../../../src/protocol/pod.ts';
import type { WorkerPhase, WorkerState } from '../../../src/protocol/worker-state.ts';
import type { Namespace } from '../kube/namespace.ts';
import type { Pool } from './pool.ts';

const PATIENTLY = { timeoutMs: 120_000, intervalMs: 500 };

export async function sidecarState(pool: Pool, name: string): Promise<WorkerState> {
  const { podIP } = pool.pods().find(({ metadata }) => metadata.name === name).status;
  const url = `http://${podIP}:${SIDECAR_PORT}${SIDECAR_ROUTES.state}`;
  return (await (await fetch(url, { signal: AbortSignal.timeout(10_000) })).json()) as WorkerState;
}

export function waitForPhase(pool: Pool, name: string, phase: WorkerPhase) {
  const reached = async () => (await sidecarState(pool, name)).phase === phase;
  return waitFor(`${name} to be ${phase}`, reached, PATIENTLY);
}

export function waitForEvent(pool: Pool, reason: string, text: string) {
  const find = async () =>
    (await pool.events()).find((event) => event.reason === reason && event.message.includes(text));
  return waitFor(`the Event ${reason} about ${text}`, find, PATIENTLY);
}

/** As a node drain does: it asks again while a disruption budget says no. */
export function evict({ kube, path }: Namespace, name: string) {
  const eviction = { apiVersion: 'policy/v1', kind: 'Eviction', metadata: { name } };
  const ask = () => kube.request('POST', path('Pod', name, 'eviction'), eviction);
  return waitFor(`${name} to be evicted`, ask, PATIENTLY);
}

/** As when its machine is switched off and removed: the API server never hears how it ended. */
export async function vanish(namespace: Namespace, pod: KubeObject): Promise<void> {
  await signalContainer(pod, 'worker', 'STOP');
  await signalContainer(pod, SIDECAR_NAME, 'STOP');
  await namespace.delete('Pod', pod.metadata.name, { gracePeriodSeconds: 0 });
  await signalContainer(pod, 'worker', 'KILL');
  await signalContainer(pod, SIDECAR_NAME, 'KILL');
}

/** Signals every process of one container, from outside, as the kernel's OOM killer would. */
export async function signalContainer(
  pod: KubeObject,
  container: string,
  signal: string,
): Promise<void> {
  const { initContainerStatuses = [], containerStatuses } = pod.status;
  const { containerID } = [...initContainerStatuses, ...containerStatuses].find(
    ({ name }) => name === container,
  );
  const id = containerID.replace('containerd://', '');
  const node = NODE_NUMBERS.map(nodeLayout).find(({ name }) => name === pod.spec.nodeName);
  await run([...ctr(node), 'tasks', 'kill', '--all', `--signal=${signal}`, id]);
}
