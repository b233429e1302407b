// What the kubelet writes for a pod, by what becomes of it.
import type { KubeObject } from '../../../rig/kube/client.ts';

export const FAULTS = [
  'unscheduled',
  'rejected',
  'noAddress',
  'hungInit',
  'noImage',
  'slowPull',
  'crashing',
  'noBroker',
  'noProbe',
  'unreachable',
  'takesNothing',
] as const;

/** The node of a pod that is `silent` no longer writes anything. */
export type Fate = (typeof FAULTS)[number] | 'healthy' | 'silent';

const waiting = (reason: string) => ({
  ready: false,
  started: false,
  state: { waiting: { reason } },
});
const running = (ready: boolean) => ({
  ready,
  started: true,
  state: { running: { startedAt: new Date().toISOString() } },
});

/** The states of the init containers, and of the others. */
function statesOf(fate: Fate) {
  switch (fate) {
    case 'noAddress':
      return [waiting('PodInitializing'), waiting('PodInitializing')];
    case 'hungInit':
      return [{ ...running(false), started: false }, waiting('PodInitializing')];
    case 'noImage':
      return [running(false), waiting('ImagePullBackOff')];
    case 'slowPull':
      return [running(true), waiting('PodInitializing')];
    case 'crashing':
      return [running(false), waiting('CrashLoopBackOff')];
    case 'noBroker':
      return [running(false), running(true)];
    default:
      return [running(true), running(true)];
  }
}

export function podStatus({ spec }: KubeObject, fate: Fate, podIP: string): object | undefined {
  if (fate === 'unscheduled' || fate === 'silent') return undefined;
  if (fate === 'rejected') {
    return { phase: 'Failed', reason: 'OutOfcpu', message: 'Pod was rejected: Node is out of cpu' };
  }
  const [ofInits, ofOthers] = statesOf(fate);
  const statuses = (containers: KubeObject[] = [], state: object | undefined) =>
    containers.map(({ name, image }) => ({ name, image, imageID: '', restartCount: 0, ...state }));
  const initContainerStatuses = statuses(spec.initContainers, ofInits);
  const containerStatuses = statuses(spec.containers, ofOthers);
  const isReady = ofOthers!.ready && (ofInits!.ready || !spec.initContainers);
  const lastTransitionTime = new Date().toISOString();
  return {
    phase: ofOthers!.started ? 'Running' : 'Pending',
    ...(fate !== 'noAddress' && { podIP }),
    conditions: ['ContainersReady', 'Ready'].map((type) => ({
      type,
      status: isReady ? 'True' : 'False',
      lastTransitionTime,
    })),
    initContainerStatuses,
    containerStatuses,
  };
}
