import { queueName } from '../../api/fields.ts';
import { MAX_QUEUES_PER_POOL, type PoolSpec } from '../../api/pool.ts';
import type { WorkerFacts } from '../../fleet/workers/shape.ts';
import type { WorkerState } from '../../protocol/worker-state.ts';
import { LASTING_REASONS, type Surroundings } from './unsafe-settings.ts';
import { PROBE_NOT_LOADED, workerWarnings } from './warnings.ts';

export interface Evidence {
  spec: PoolSpec;
  specHash: string;
  /** From the pods of this very spec. */
  states: WorkerState[];
  /** Such pods are up, and none can be asked. */
  unreachable: boolean;
  around: Surroundings;
}

export function updateFacts(known: WorkerFacts, evidence: Evidence): WorkerFacts {
  const { spec, specHash, states, unreachable, around } = evidence;
  const workers = states.flatMap(({ worker, phase }) =>
    phase === 'Starting' ? [] : (worker ?? []),
  );
  if (workers.length > 0) {
    const names = new Set(workers.flatMap((worker) => worker.queues));
    const queues = [...names].filter((name) => queueName.safeParse(name).success).toSorted();
    const earlier = known.specHash === specHash ? known.warnings : undefined;
    const lasting = earlier?.filter(({ reason }) => LASTING_REASONS.has(reason));
    const warnings = workerWarnings(spec, states, around, lasting);
    return {
      specHash,
      workerQueues: spec.queues ? undefined : queues.slice(0, MAX_QUEUES_PER_POOL),
      slotsPerReplica: Math.max(1, ...workers.map((worker) => worker.slots)),
      taskDigests: workers.flatMap((worker) => worker.setup?.taskDigests ?? []).toSorted()[0],
      warnings: warnings.length > 0 ? warnings : undefined,
    };
  }
  if (known.specHash === specHash) return known;
  // No worker will tell, so the template's word has to do, and the pool may go to zero.
  if (states.some(({ phase }) => phase === 'NoProbe'))
    return { specHash, warnings: [PROBE_NOT_LOADED] };
  return unreachable ? { specHash } : known;
}
