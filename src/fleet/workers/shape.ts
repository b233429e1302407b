import { hasProbe, type PoolSpec, type PoolStatus } from '../../api/pool.ts';
import { expectedSlots, queuesInCommand, workerContainer } from '../../manifests/worker-command.ts';

/** What a pool has learned from its workers' reports. Status stores it for the time at zero. */
export type LearnedFacts = Pick<
  NonNullable<PoolStatus['learned']>,
  | 'specHash'
  | 'workerQueues'
  | 'stepQueues'
  | 'unconfirmed'
  | 'slotsPerReplica'
  | 'taskDigests'
  | 'refusesJson'
  | 'warnings'
>;

export interface WorkerShape {
  /** All that the pool watches: those of its tasks, and then `stepQueues`. */
  queues: string[];
  taskQueues: string[];
  /** A ConsumerStep of the app takes these. No task may be sent to them. */
  stepQueues: string[];
  slotsPerReplica: number;
  learningQueues: boolean;
  /** What the queues go by, where neither the spec nor a worker of this spec has named them. */
  guessedFrom?: 'command' | 'earlierTemplate' | 'default';
}

/** A pool's queues and slots: from its spec, else from its workers' reports, else guessed. */
export function workerShape(
  spec: PoolSpec,
  specHash: string | undefined,
  facts: LearnedFacts,
): WorkerShape {
  const probed = hasProbe(spec);
  // With no broker there is no spec to compare with, and no new pod either.
  const current = specHash === undefined || facts.specHash === specHash;
  // An earlier template's facts are still the best guess until a worker of the new one speaks.
  const {
    workerQueues,
    stepQueues: learnedSteps = [],
    slotsPerReplica,
  } = probed ? facts : ({} as LearnedFacts);
  const stated = current && !facts.unconfirmed ? undefined : spec.worker.concurrency;
  const learningQueues = probed && !spec.queues && !current;
  const known = spec.queues ?? (facts.unconfirmed ? undefined : workerQueues);
  const { queues, from } = known ? { queues: known } : guessQueues(spec, workerQueues);
  const stepQueues = learnedSteps.filter((name) => !queues.includes(name));
  return {
    queues: [...queues, ...stepQueues],
    taskQueues: queues,
    stepQueues,
    slotsPerReplica: stated ?? slotsPerReplica ?? expectedSlots(spec),
    learningQueues,
    guessedFrom: from ?? (learningQueues ? 'earlierTemplate' : undefined),
  };
}

function guessQueues(
  spec: PoolSpec,
  earlier: string[] | undefined,
): { queues: string[]; from?: WorkerShape['guessedFrom'] } {
  const inCommand = queuesInCommand(workerContainer(spec));
  if (inCommand) return { queues: inCommand, from: 'command' };
  return earlier
    ? { queues: earlier, from: 'earlierTemplate' }
    : { queues: ['celery'], from: 'default' };
}
