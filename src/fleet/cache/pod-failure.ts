// Why a pod does not run, as far as its status tells.
import type { V1ContainerStatus, V1Pod } from '@kubernetes/client-node';
import type { Wire } from '../../kube/types.ts';
import { SIDECAR_NAME } from '../../manifests/sidecar-container.ts';
import type { KubernetesReason } from '../../reasons/catalogue.ts';
import type { Warning } from '../../reasons/warning.ts';

type Pod = Wire<V1Pod>;

const ON_ITS_WAY = new Set(['ContainerCreating', 'PodInitializing']);
const AWAITS_CLAIM =
  /waiting for ephemeral volume controller|unbound immediate PersistentVolumeClaims/;
/** After a longer run, the kubelet forgets its back-off. */
const SHORT_RUN_MS = 600_000;
const ARCHITECTURE_FIX = "build it for this node's architecture too";

/** A fault that Kubernetes names as one. */
export function failureOf({ spec, status }: Pod): Warning | undefined {
  if (status?.phase === 'Failed' && status.reason) {
    return { reason: status.reason as KubernetesReason, message: status.message ?? '' };
  }
  const unschedulable = status?.conditions?.find((c) => c.reason === 'Unschedulable');
  if (unschedulable) {
    const { message = '' } = unschedulable;
    // Each such pod waits a moment for its claim. One that goes on waiting is told as a slow start.
    if (spec?.volumes?.some(({ ephemeral }) => ephemeral) && AWAITS_CLAIM.test(message)) {
      return undefined;
    }
    const fix = 'Under hostNetwork a node takes one pod for each sidecar.port';
    const isPortTaken = spec?.hostNetwork && message.includes('free ports');
    return { reason: 'Unschedulable', message: isPortTaken ? `${message} ${fix}` : message };
  }
  const ready = status?.conditions?.find(({ type }) => type === 'Ready');
  const unreadySince = ready?.status === 'False' ? Date.parse(ready.lastTransitionTime ?? '') : NaN;
  return [...(status?.initContainerStatuses ?? []), ...(status?.containerStatuses ?? [])]
    .map((container) => containerFailure(container, unreadySince))
    .find(Boolean);
}

/** The kubelet shows no fault while a container runs, even for the few seconds until it exits again. */
function isBetweenCrashes(
  { state, lastState, restartCount }: Wire<V1ContainerStatus>,
  unreadySince: number,
): boolean {
  const { startedAt = '', finishedAt = '' } = lastState?.terminated ?? {};
  const wasShort = Date.parse(finishedAt) - Date.parse(startedAt) < SHORT_RUN_MS;
  const runningSince = Date.parse(state?.running?.startedAt ?? '');
  return restartCount > 1 && wasShort && unreadySince <= runningSince;
}

function containerFailure(
  container: Wire<V1ContainerStatus>,
  unreadySince: number,
): Warning | undefined {
  const { name, state, lastState, restartCount } = container;
  const { reason, message = '' } = state?.waiting ?? {};
  const hasExitedAgain = state?.terminated?.exitCode && restartCount > 0;
  // These alternate while the kubelet retries, as do the next two, and stand for one fault.
  if (
    reason === 'CrashLoopBackOff' ||
    hasExitedAgain ||
    isBetweenCrashes(container, unreadySince)
  ) {
    const end = state?.terminated ?? lastState?.terminated;
    const count = `restart count ${restartCount}${end ? `, exit code ${end.exitCode}` : ''}`;
    let fix = 'see its logs';
    if (name === SIDECAR_NAME) fix += `, and if they say "exec format error", ${ARCHITECTURE_FIX}`;
    if (end?.reason === 'OOMKilled') {
      fix = 'it runs out of memory, so raise its limit';
    }
    return {
      reason: 'CrashLoopBackOff',
      message: `container "${name}" keeps exiting (${count}); ${fix}`,
    };
  }
  if (reason === 'ErrImagePull' || reason === 'ImagePullBackOff') {
    const fix = /no match for platform|no matching manifest/.test(message)
      ? ARCHITECTURE_FIX
      : `check its name and ${name === SIDECAR_NAME ? "the chart's sidecarImagePullSecrets" : 'the pull secrets'}`;
    return {
      reason: 'ImagePullBackOff',
      message: `the image of "${name}" cannot be pulled; ${fix}`,
    };
  }
  if (reason === undefined || ON_ITS_WAY.has(reason)) return undefined;
  return { reason: reason as KubernetesReason, message: `container "${name}": ${message}` };
}

/** What a pod that is not ready is waiting for. It may be no fault at all. */
export interface Holdup {
  text: string;
  /** The kubelet says more, but only in Events. */
  inEvents?: true;
}

export function holdupOf({ spec, status }: Pod): Holdup {
  const gates = spec?.schedulingGates?.map(({ name }) => name);
  if (gates?.length) return { text: `it is held by the scheduling gate ${gates.join(', ')}` };
  if (!spec?.nodeName) return { text: 'no scheduler has given it a node', inEvents: true };

  const { initContainerStatuses: inits = [], containerStatuses: containers = [] } = status ?? {};
  if (containers.length === 0) {
    return { text: `node ${spec.nodeName} has not taken it up`, inEvents: true };
  }
  const unfinished = inits.find(({ name, state, started }) => {
    const staysUp = spec.initContainers?.find((c) => c.name === name)?.restartPolicy === 'Always';
    return state?.running && !(staysUp && started);
  });
  if (unfinished)
    return { text: `init container "${unfinished.name}" has not finished; see its logs` };
  const waiting = [...inits, ...containers].find(({ state }) => state?.waiting);
  if (waiting) return { text: `container "${waiting.name}" has not been started`, inEvents: true };

  const unready = [...inits, ...containers].find(({ ready }) => !ready);
  if (unready?.name === SIDECAR_NAME) {
    return {
      text: 'its worker does not consume; see its log, and whether it can reach the broker',
    };
  }
  if (unready) return { text: `container "${unready.name}" does not pass its probes` };
  const message = status?.conditions?.find(({ type }) => type === 'Ready')?.message;
  return { text: message ?? 'Kubernetes gives no reason' };
}

/** The node controller takes back a pod's readiness, and leaves all else as the kubelet last put it. */
export function isNodeLost({ status }: Pod): boolean {
  const condition = (name: string): { status: string; reason?: string } | undefined =>
    status?.conditions?.find(({ type }) => type === name);
  return (
    status?.phase === 'Running' &&
    condition('Ready')?.status === 'False' &&
    condition('Ready')?.reason !== 'ReadinessGatesNotReady' &&
    condition('ContainersReady')?.status !== 'False'
  );
}
