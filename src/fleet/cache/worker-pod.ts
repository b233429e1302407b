import type { V1Pod } from '@kubernetes/client-node';
import { POOL_LABEL } from '../../api/names.ts';
import type { KubeObject, Stored } from '../../kube/types.ts';
import { SPEC_HASH_ANNOTATION } from '../../manifests/pod-template.ts';
import { SIDECAR_NAME } from '../../manifests/sidecar-container.ts';
import { PROBE_VOLUME } from '../../manifests/volumes.ts';

export type RawPod = Stored<V1Pod>;

export const DELETION_COST_ANNOTATION = 'controller.kubernetes.io/pod-deletion-cost';

/** The little that the operator needs of a pod. */
export interface WorkerPod extends KubeObject {
  terminating: boolean;
  /** Its containers have stopped for good, as after an eviction by the kubelet. */
  ended: boolean;
  /** They ended with exit code 0. */
  succeeded: boolean;
  /** When it last became ready. Absent while it is not. */
  readySince?: number;
  specHash?: string;
  probeConfigMap?: string;
  deletionCost: number;
  /** Absent while there is no sidecar to call. */
  sidecar?: { host: string; port: number };
  /** Why it does not run, in Kubernetes' words. */
  trouble?: { reason: string; message: string };
}

const ON_ITS_WAY = new Set(['ContainerCreating', 'PodInitializing']);

export function readPod(pod: RawPod): WorkerPod {
  const { namespace, name, uid, resourceVersion, creationTimestamp, labels, annotations } =
    pod.metadata;
  const succeeded = pod.status?.phase === 'Succeeded';
  const ended = succeeded || pod.status?.phase === 'Failed';
  const ready = pod.status?.conditions?.find((c) => c.type === 'Ready' && c.status === 'True');
  return {
    metadata: {
      namespace,
      name,
      uid,
      resourceVersion,
      creationTimestamp,
      labels: { [POOL_LABEL]: labels?.[POOL_LABEL] ?? '' },
    },
    terminating: pod.metadata.deletionTimestamp !== undefined,
    ended,
    succeeded,
    readySince: ready && Date.parse(ready.lastTransitionTime ?? creationTimestamp),
    specHash: annotations?.[SPEC_HASH_ANNOTATION],
    probeConfigMap: pod.spec?.volumes?.find((v) => v.name === PROBE_VOLUME)?.configMap?.name,
    deletionCost: Number(annotations?.[DELETION_COST_ANNOTATION] ?? 0),
    sidecar: ended ? undefined : sidecarAddress(pod),
    trouble: troubleOf(pod),
  };
}

function sidecarAddress({ spec, status }: RawPod): WorkerPod['sidecar'] {
  const container = spec?.initContainers?.find(({ name }) => name === SIDECAR_NAME);
  const port = container?.ports?.[0]?.containerPort;
  return status?.podIP && port ? { host: status.podIP, port } : undefined;
}

function troubleOf({ status }: RawPod): WorkerPod['trouble'] {
  const unschedulable = status?.conditions?.find((c) => c.reason === 'Unschedulable');
  if (unschedulable) return { reason: 'Unschedulable', message: unschedulable.message ?? '' };

  const containers = [
    ...(status?.initContainerStatuses ?? []),
    ...(status?.containerStatuses ?? []),
  ];
  for (const { name, state, restartCount } of containers) {
    const { reason, message = '' } = state?.waiting ?? {};
    // Each of these pairs alternates while the kubelet retries, and stands for one fault.
    if (reason === 'CrashLoopBackOff' || (state?.terminated?.exitCode && restartCount > 0)) {
      return {
        reason: 'CrashLoopBackOff',
        message: `container "${name}" keeps exiting; see its logs`,
      };
    }
    if (reason === 'ErrImagePull' || reason === 'ImagePullBackOff') {
      const fix = 'check its name and the pull secrets';
      return {
        reason: 'ImagePullBackOff',
        message: `the image of "${name}" cannot be pulled; ${fix}`,
      };
    }
    if (reason !== undefined && !ON_ITS_WAY.has(reason)) {
      return { reason, message: `container "${name}": ${message}` };
    }
  }
  return undefined;
}
