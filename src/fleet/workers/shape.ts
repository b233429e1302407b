import { hasProbe, type PoolSpec, type PoolStatus } from '../../api/pool.ts';
import { expectedSlots, queuesInCommand, workerContainer } from '../../manifests/worker-command.ts';

/** What workers have told of themselves. It is kept in status, for the time at zero. */
export type WorkerFacts = Pick<
  NonNullable<PoolStatus['learned']>,
  'specHash' | 'workerQueues' | 'slotsPerReplica' | 'taskDigests' | 'warnings'
>;

export interface WorkerShape {
  queues: string[];
  slotsPerReplica: number;
  learningQueues: boolean;
}

/** The spec's word, else the workers', else the best guess. */
export function workerShape(
  spec: PoolSpec,
  specHash: string | undefined,
  facts: WorkerFacts,
): WorkerShape {
  const probed = hasProbe(spec);
  // With no broker there is no spec to compare with, and no new pod either.
  const current = specHash === undefined || facts.specHash === specHash;
  // An earlier template's facts are still the best guess until a worker of the new one speaks.
  const { workerQueues, slotsPerReplica } = probed ? facts : ({} as WorkerFacts);
  const stated = current ? undefined : spec.worker.concurrency;
  return {
    queues: spec.queues ?? workerQueues ?? queuesInCommand(workerContainer(spec)) ?? ['celery'],
    slotsPerReplica: stated ?? slotsPerReplica ?? expectedSlots(spec),
    learningQueues: probed && !spec.queues && !current,
  };
}
