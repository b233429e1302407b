import type { V1Pod } from '@kubernetes/client-node';
import { POOL_LABEL } from '../../api/names.ts';
import type { KubeObject, Stored } from '../../kube/types.ts';
import { NEXT_LABEL, TRIAL_POD_ANNOTATION } from '../../manifests/next-deployment.ts';
import { unheldProxies } from '../../manifests/other-containers.ts';
import { SPEC_HASH_ANNOTATION } from '../../manifests/pod-template.ts';
import { SIDECAR_NAME } from '../../manifests/sidecar-container.ts';
import { PROBE_VOLUME } from '../../manifests/volumes.ts';
import { TOKEN_HEADER, TOKEN_VARIABLE } from '../../protocol/pod.ts';
import type { Warning } from '../../reasons/warning.ts';
import { holdupOf, isNodeLost, failureOf, type Holdup } from './pod-failure.ts';

export type RawPod = Stored<V1Pod>;

export const DELETION_COST_ANNOTATION = 'controller.kubernetes.io/pod-deletion-cost';

export interface SidecarAddress {
  host: string;
  port: number;
  /** With the pool's token. */
  headers: Record<string, string>;
}

/** The little that the operator needs of a pod. */
export interface WorkerPod extends KubeObject {
  terminating: boolean;
  /** It is terminating by an eviction or a preemption, and not by a rollout or a scale-in. */
  disrupted: boolean;
  /** Its node has stopped reporting. */
  nodeLost: boolean;
  /** Its containers have stopped for good, as after an eviction by the kubelet. */
  ended: boolean;
  /** They ended with exit code 0. */
  succeeded: boolean;
  /** When it last became ready. Absent while it is not. */
  readySince?: number;
  /** Absent while it is ready. */
  unready?: Holdup & { since: number };
  /** When the probed worker's container last started. Absent while it does not run. */
  workerRunningSince?: number;
  /** When and how that container last ended. */
  workerEnded?: { at: number; reason?: string; exitCode: number };
  /** Its ordinary containers, injected ones too, that look like a proxy and that nothing holds. */
  unheldProxies?: string[];
  specHash?: string;
  /** It is of the pool's second Deployment. */
  isNext?: true;
  /** Its number in a release's trial. */
  trialPod?: number;
  probeConfigMap?: string;
  deletionCost: number;
  /** Absent while there is no sidecar to call. */
  sidecar?: SidecarAddress;
  /** Why it does not run, in Kubernetes' words. */
  failure?: Warning;
}

export function readPod(pod: RawPod): WorkerPod {
  const { namespace, name, uid, resourceVersion, creationTimestamp, labels, annotations } =
    pod.metadata;
  const succeeded = pod.status?.phase === 'Succeeded';
  const ended = succeeded || pod.status?.phase === 'Failed';
  const { conditions = [], containerStatuses = [] } = pod.status ?? {};
  const ready = conditions.find(({ type }) => type === 'Ready');
  const since = Date.parse(ready?.lastTransitionTime ?? creationTimestamp);
  const terminating = pod.metadata.deletionTimestamp !== undefined;
  const worker = pod.spec?.containers.find((c) =>
    c.volumeMounts?.some((m) => m.name === PROBE_VOLUME),
  );
  const { state, lastState } = containerStatuses.find(({ name }) => name === worker?.name) ?? {};
  const running = state?.running;
  const end = state?.terminated ?? lastState?.terminated;
  return {
    metadata: {
      namespace,
      name,
      uid,
      resourceVersion,
      creationTimestamp,
      labels: { [POOL_LABEL]: labels?.[POOL_LABEL] ?? '' },
    },
    terminating,
    disrupted:
      terminating && conditions.some((c) => c.type === 'DisruptionTarget' && c.status === 'True'),
    nodeLost: isNodeLost(pod),
    ended,
    succeeded,
    ...(ready?.status === 'True'
      ? { readySince: since }
      : { unready: { ...holdupOf(pod), since } }),
    workerRunningSince:
      running?.startedAt === undefined ? undefined : Date.parse(running.startedAt),
    workerEnded: end?.finishedAt
      ? { at: Date.parse(end.finishedAt), reason: end.reason, exitCode: end.exitCode }
      : undefined,
    unheldProxies: unheldProxies(pod.spec?.containers ?? []),
    specHash: annotations?.[SPEC_HASH_ANNOTATION],
    isNext: labels?.[NEXT_LABEL] === undefined ? undefined : true,
    trialPod: Number(annotations?.[TRIAL_POD_ANNOTATION]) || undefined,
    probeConfigMap: pod.spec?.volumes?.find((v) => v.name === PROBE_VOLUME)?.configMap?.name,
    deletionCost: Number(annotations?.[DELETION_COST_ANNOTATION] ?? 0),
    sidecar: ended ? undefined : sidecarAddress(pod),
    failure: failureOf(pod),
  };
}

function sidecarAddress({ spec, status }: RawPod): WorkerPod['sidecar'] {
  const container = spec?.initContainers?.find(({ name }) => name === SIDECAR_NAME);
  const port = container?.ports?.[0]?.containerPort;
  const token = container?.env?.find(({ name }) => name === TOKEN_VARIABLE)?.value ?? '';
  return status?.podIP && port
    ? { host: status.podIP, port, headers: { [TOKEN_HEADER]: token } }
    : undefined;
}
