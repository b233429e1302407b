import { queueName } from '../../api/fields.ts';
import { MAX_QUEUES_PER_POOL, type PoolSpec } from '../../api/pool.ts';
import type { LearnedFacts } from '../../fleet/workers/shape.ts';
import { sidecarPort } from '../../manifests/sidecar-access.ts';
import { STATE_LIMITS, type WorkerState } from '../../protocol/worker-state.ts';
import type { Warning } from '../../reasons/warning.ts';
import { capacityIn, hasHadTask } from '../../scaling/capacity.ts';
import { LASTING_REASONS, type Surroundings } from './unsafe-settings.ts';
import {
  PROBE_NOT_LOADED,
  QUEUES_NOT_WATCHED,
  sidecarsUnreachable,
  workerWarnings,
} from './warnings.ts';

/** All from the pods of this very spec. */
export interface Evidence {
  spec: PoolSpec;
  specHash: string;
  states: WorkerState[];
  /** A worker has run for long enough, and its probe has not spoken. */
  probeMissing: boolean;
  /** Pods are up, and none can be asked. */
  unreachable: boolean;
  /** Warnings that follow from the pods' specs, such as an injected proxy. */
  podWarnings: Warning[];
  around: Surroundings;
}

/** Status holds their reasons as plain text, but only the operator writes them. */
export function storedWarnings({ warnings = [] }: LearnedFacts): Warning[] {
  return warnings as Warning[];
}

/** Only a worker's report replaces learned facts. Without one, a warning is stored beside them. */
export function updateFacts(known: LearnedFacts, evidence: Evidence): LearnedFacts {
  const { spec, specHash, states, probeMissing, unreachable, podWarnings, around } = evidence;
  const isCurrent = known.specHash === specHash;
  const earlier = isCurrent ? storedWarnings(known) : [];
  const workers = states.flatMap(({ worker, phase }) =>
    phase === 'Starting' ? [] : (worker ?? []),
  );
  // An unreachable pod's last report still names its queues.
  const outOfReach = unreachable ? [sidecarsUnreachable(sidecarPort(spec))] : [];
  if (workers.length > 0) {
    const ofSteps = new Set(workers.flatMap((worker) => worker.stepQueues ?? []));
    const ofTasks = new Set(workers.flatMap((worker) => worker.queues)).difference(ofSteps);
    const stepQueues = watchable(ofSteps, STATE_LIMITS.stepQueues);
    const watched = watchable(ofTasks, MAX_QUEUES_PER_POOL);
    const missesQueues =
      !spec.queues && (watched.length + stepQueues.length === 0 || watched.length < ofTasks.size);
    const warnings = workerWarnings(spec, states, around, [
      ...earlier.filter(({ reason }) => LASTING_REASONS.has(reason)),
      ...outOfReach,
      ...podWarnings,
      ...(missesQueues ? [QUEUES_NOT_WATCHED] : []),
    ]);
    return {
      specHash,
      workerQueues: spec.queues ? undefined : watched,
      stepQueues: stepQueues.length > 0 ? stepQueues : undefined,
      slotsPerReplica:
        learnedCapacity(spec, states, isCurrent && !known.unconfirmed ? known : {}) ??
        Math.max(1, ...workers.map((worker) => worker.slots)),
      taskDigests: workers.flatMap((worker) => worker.setup?.taskDigests ?? []).toSorted()[0],
      refusesJson:
        states.some(({ problems }) => problems.some(({ code }) => code === 'JsonNotAccepted')) ||
        undefined,
      warnings: warnings.length > 0 ? warnings : undefined,
    };
  }
  if (!probeMissing && !unreachable) return known;

  const silences = [PROBE_NOT_LOADED, sidecarsUnreachable(sidecarPort(spec))].map((w) => w.reason);
  const warnings = workerWarnings(spec, [], around, [
    ...earlier.filter(({ reason }) => !silences.includes(reason)),
    ...(unreachable ? outOfReach : [PROBE_NOT_LOADED]),
    ...podWarnings,
  ]);
  if (isCurrent) return { ...known, warnings };
  const { workerQueues, stepQueues, slotsPerReplica } = known;
  return { specHash, workerQueues, stepQueues, slotsPerReplica, unconfirmed: true, warnings };
}

function watchable(names: Set<string>, most: number): string[] {
  const valid = [...names].filter((name) => queueName.safeParse(name).success);
  return valid.toSorted().slice(0, most);
}

/** A pool at zero orders its pods by this, so only a worker that has had tasks can change it. */
function learnedCapacity(
  spec: PoolSpec,
  states: WorkerState[],
  known: LearnedFacts,
): number | undefined {
  if (spec.worker.maxConcurrency === undefined) return undefined;
  const capacity = capacityIn(states.filter(hasHadTask));
  return capacity ? Math.floor(capacity.perPod) : known.slotsPerReplica;
}
