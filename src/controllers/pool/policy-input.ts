// Gathers what the fleet holds into the scaling policy's input.
import { hasProbe, type PoolSpec } from '../../api/pool.ts';
import { nextDeploymentOf, podsOf } from '../../fleet/cache/caches.ts';
import type { Fleet } from '../../fleet/fleet.ts';
import { governing, targetWaitMs } from '../../fleet/queues/governing.ts';
import { queueKey } from '../../fleet/queues/queue-index.ts';
import { workerShape } from '../../fleet/workers/shape.ts';
import { nameOf } from '../../kube/types.ts';
import type {
  Observation,
  Peer,
  PodObservation,
  QueueObservation,
  ScalingSettings,
} from '../../scaling/observation.ts';
import { parseDuration } from '../../time/duration.ts';
import type { Context } from '../context.ts';
import { countStandIns, isLost } from './out-of-service.ts';
import { keepsPodForGuess } from './pool-warnings.ts';
import { wantsTrialPod } from './rollout.ts';
import type { Observed } from './visit.ts';

const NO_NEW_PODS = new Set(['ScaleFailed', 'PodsRefused', 'PodsMissing']);

export function policyInput(context: Context, fleet: Fleet, observed: Observed): Observation {
  const { key, brokerKey, spec, shape, wanted, release, standIns } = observed;
  const { rollout, move } = release;
  const deployment = (move && observed.next) ?? observed.deployment;
  // A pod that is started before the Deployment has the new template would be of the old one.
  const isDeployed = !deployment || !wanted || deployment.specHash === wanted.hash;
  const queues = shape.queues.filter((queue) => fleet.directives.isDemand(brokerKey, queue));
  const slots = queues.flatMap((queue) => fleet.wakeTimes.earliest({ brokerKey, queue }) ?? []);
  return {
    now: context.clock.now(),
    pool: nameOf(key).name,
    settings: scalingSettings(spec),
    replicas: Math.max((deployment?.replicas ?? 0) - standIns, 0),
    slotsPerReplica: shape.slotsPerReplica,
    expectsReports: hasProbe(spec),
    learningQueues: isDeployed && (shape.learningQueues || keepsPodForGuess(spec, shape)),
    tryingTemplate: rollout?.held
      ? release.needsOldPod
      : isDeployed && wantsTrialPod(rollout, spec),
    pods: observePods(context, fleet, key, move !== undefined),
    queues: queues.map((queue) => observeQueue(context, fleet, observed, queue)),
    nextScheduledAt: slots.length > 0 ? Math.min(...slots) : undefined,
    visibleEtaLimit: fleet.brokers.broker(brokerKey)?.abilities.visibleEtaLimit,
  };
}

function scalingSettings({ replicas, scaling }: PoolSpec): ScalingSettings {
  return {
    fixedReplicas: replicas,
    minReplicas: scaling.minReplicas,
    maxReplicas: scaling.maxReplicas,
    tasksPerReplica: scaling.tasksPerReplica,
    scaleDownAfterMs: parseDuration(scaling.scaleDownAfter),
    fallbackReplicas: scaling.fallbackReplicas,
    paused: scaling.paused,
    windows: scaling.windows ?? [],
  };
}

function observePods(
  context: Context,
  { reports }: Fleet,
  poolKey: string,
  isMoving: boolean,
): PodObservation[] {
  // In a move, the first Deployment's pods work on another broker's queues.
  const pods = podsOf(context.caches, poolKey).filter(
    (pod) => !isLost(pod, reports) && (!isMoving || pod.isNext),
  );
  return pods.map((pod) => ({
    uid: pod.metadata.uid,
    createdAt: Date.parse(pod.metadata.creationTimestamp),
    // A pod on trial may stop at any moment, so no work is planned for it.
    terminating: pod.terminating || (pod.isNext === true && !isMoving),
    ready: pod.readySince !== undefined,
    report: reports.latest(pod),
    unreachable: reports.unreachableSince(pod) !== undefined,
  }));
}

function observeQueue(
  context: Context,
  fleet: Fleet,
  { key, brokerKey, spec, shape }: Observed,
  name: string,
): QueueObservation {
  const object = governing(context.caches.queues, queueKey(brokerKey, name));
  const reading = fleet.brokers.reading(brokerKey, name);
  return {
    name,
    takenByStep: shape.stepQueues.includes(name),
    targetWaitMs: targetWaitMs(object, spec),
    reading: reading.state === 'ok' ? reading : undefined,
    peers: fleet.poolQueues
      .members(brokerKey, name)
      .flatMap((peerKey) => (peerKey === key ? [] : (observePeer(context, fleet, peerKey) ?? []))),
  };
}

function observePeer(context: Context, fleet: Fleet, key: string): Peer | undefined {
  const pool = context.caches.pools.get(key);
  const isMoving = pool?.status?.movingFrom !== undefined;
  const deployment = isMoving
    ? nextDeploymentOf(context.caches, key)
    : context.caches.deployments.get(key);
  // A pool that has no Deployment cannot take its share.
  if (!pool?.spec.ok || !deployment) return undefined;
  const spec = fleet.templates.specOf(key, pool.spec.value);
  const { slotsPerReplica } = workerShape(spec, undefined, pool.status?.learned ?? {});
  const standIns = countStandIns(spec, podsOf(context.caches, key), fleet.reports);
  return {
    pool: pool.metadata.name,
    settings: scalingSettings(spec),
    replicas: Math.max(deployment.replicas - standIns, 0),
    slotsPerReplica,
    pods: observePods(context, fleet, key, isMoving),
    cannotGrow: pool.status?.conditions?.some(({ reason }) => NO_NEW_PODS.has(reason)),
  };
}
