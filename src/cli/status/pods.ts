// Asks each pod's sidecar what runs there, through the API server's proxy.
import { POOL_LABEL } from '../../api/names.ts';
import { readPod, type RawPod, type WorkerPod } from '../../fleet/cache/worker-pod.ts';
import type { KubeClient } from '../../kube/client.ts';
import { hasStatus } from '../../kube/errors.ts';
import { PODS, type ObjectName } from '../../kube/types.ts';
import { SIDECAR_ROUTES } from '../../protocol/pod.ts';
import { read } from '../../protocol/read.ts';
import { runningTasks, STATE_LIMITS, type RunningTasks } from '../../protocol/worker-state.ts';
import { forEachConcurrently } from '../../support/collections.ts';
import { listAll } from './list-all.ts';
import type { PodReport } from './report.ts';

const ASKED_AT_ONCE = 16;
const LIMITS = { deadlineMs: 3000, maxLength: STATE_LIMITS.bytes };

export async function readPods(
  client: KubeClient,
  { namespace, name }: ObjectName,
): Promise<{ pods?: PodReport[]; notes: string[] }> {
  let found: RawPod[];
  try {
    found = await listAll(client, PODS, { namespace, labelSelector: `${POOL_LABEL}=${name}` });
  } catch (error) {
    if (!hasStatus(error, 403)) throw error;
    return { notes: [`Pods are not shown: you may not list pods in ${namespace}.`] };
  }

  const notes = new Set<string>();
  let isAllowed = true;
  async function ask({ metadata, sidecar }: WorkerPod): Promise<RunningTasks | undefined> {
    if (!sidecar || !isAllowed) return undefined;
    try {
      const route = { ...sidecar, path: SIDECAR_ROUTES.running };
      return read(runningTasks, await client.getFromPod(metadata, route, LIMITS), 'refuse');
    } catch (error) {
      // The error is not quoted, since its text can be the pod's own.
      if (hasStatus(error, 403)) {
        isAllowed = false;
        notes.add(`Running tasks are not shown: you may not get pods/proxy in ${namespace}.`);
      } else {
        notes.add('Tasks marked ? are unknown: the API server got no usable answer from the pod.');
      }
      return undefined;
    }
  }

  const pods: PodReport[] = [];
  await forEachConcurrently(found.map(readPod), ASKED_AT_ONCE, async (pod, index) => {
    pods[index] = podReport(pod, await ask(pod));
  });
  return { pods, notes: [...notes] };
}

function podReport(pod: WorkerPod, answer: RunningTasks | undefined): PodReport {
  const { name, creationTimestamp: createdAt } = pod.metadata;
  const state = pod.failure?.reason ?? answer?.phase ?? stateInKubernetes(pod);
  // With no probe to count them, a sidecar's zero says nothing.
  if (!answer || answer.phase === 'NoProbe') return { name, createdAt, state };
  const { slots, capacity, running, tasks } = answer;
  return { name, createdAt, state, slots, capacity, running, tasks };
}

function stateInKubernetes({ ended, terminating, readySince }: WorkerPod): string {
  if (ended) return 'Ended';
  if (terminating) return 'Terminating';
  return readySince === undefined ? 'NotReady' : 'Ready';
}
