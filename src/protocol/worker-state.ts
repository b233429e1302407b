// What the probe reports to its sidecar, and what the sidecar tells the operator: one JSON object a
// line. Pods outlive an operator upgrade, so within a version fields are only added, and a reader
// ignores those that it does not know. Times are milliseconds since the epoch on the pod's clock:
// compare them with `now`. `npm run generate` writes the probe's contract.py from this.
import * as is from './schema.ts';
import { trialState } from './trial.ts';

export const REPORT_VERSION = 1;
export const STATE_VERSION = 1;

/** A watch carries a line at least this often. */
export const STATE_HEARTBEAT_MS = 5000;

/** From the start of the worker's container, for an entrypoint script to reach `celery`. */
export const PROBE_PATIENCE_MS = 60_000;

/** The sidecar keeps within these, and the operator refuses a state beyond them. */
export const STATE_LIMITS = {
  bytes: 512 * 1024,
  queues: 128,
  stepQueues: 32,
  dueGroupsPerQueue: 32,
  problems: 32,
  scheduledRuns: 1024,
  textLength: is.MAX_TEXT,
  /** Pairs of task name and queue that a worker counts apart, and exception classes in each. */
  taskRows: 512,
  exceptionsPerTask: 8,
  taskRowsPerLine: 64,
  runningTasks: 64,
  /** Past the oldest `runningTasks`, only those that nothing else would tell of are listed. */
  unsecuredTasks: 2500,
  lostChildren: 8,
  notices: 16,
} as const;

export const PROBE_PHASES = [
  /** No word from the probe yet, or the worker has not begun to consume. */
  'Starting',
  'Consuming',
  /** Alive, but not consuming: the broker is away, or the consumer was cancelled. */
  'NotConsuming',
  'Draining',
  'Drained',
] as const;

export const WORKER_PHASES = [
  ...PROBE_PHASES,
  /** The probe has not spoken long after it should have. The worker may be fine. */
  'NoProbe',
  /** The probe has fallen silent. The counts are the last known. */
  'Silent',
] as const;
export type WorkerPhase = (typeof WORKER_PHASES)[number];

/** The instance of a state from a sidecar that no probe has spoken to. */
export const NO_INSTANCE = 'none';

/** Stands for every task name, queue or exception class past a limit. */
export const OTHER_LABEL = '(other)';

/** Upper bounds in seconds. */
export const RUNTIME_BUCKETS = [
  0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200,
  14_400,
] as const;

export const TASK_EVENTS = [
  'received',
  'started',
  'succeeded',
  'rejected',
  'revoked',
  'retried',
] as const;

const shortText = is.text(64);
const buckets = is.list(is.total, RUNTIME_BUCKETS.length + 1, {
  least: RUNTIME_BUCKETS.length + 1,
});

export const exceptionCount = is.object({ exception: shortText, count: is.total });
export const queueWait = is.object({ buckets, seconds: is.amount });

/** Counts since the instance began. They never fall. */
export type TaskTotals = is.Infer<typeof taskTotals>;
export const taskTotals = is.object({
  name: is.text(),
  queue: is.text(),
  ...is.totals(TASK_EVENTS),
  failed: is.list(exceptionCount, STATE_LIMITS.exceptionsPerTask, { distinctBy: 'exception' }),
  /** Tasks that succeeded, in each of RUNTIME_BUCKETS and then above the last. Not cumulative. */
  runtimeBuckets: buckets,
  runtimeSeconds: is.amount,
  /** From send until start, in the same buckets. Absent until a task has carried its send time. */
  wait: is.optional(queueWait),
});

const mentionFields = {
  name: is.text(),
  id: is.text(),
  queue: is.text(),
  /** It has been acknowledged, and the broker has no record of it. */
  unsecured: is.optional(is.flag),
  /** It is unsecured, and a CelerySchedule sent it. */
  scheduled: is.optional(is.flag),
};
export type TaskMention = is.Infer<typeof mentions>[number];
const mentions = is.list(is.object(mentionFields), STATE_LIMITS.unsecuredTasks);

export type RunningTask = is.Infer<typeof runningTask>;
export const runningTask = is.object({ ...mentionFields, ageMs: is.total });

/** Counts since the instance began. The first two are of tasks whose worker had died. */
export const RECOVERY_COUNTS = ['failed', 'rerun', 'setAside', 'notSetAside', 'replayed'] as const;

export const lostChild = is.object({
  number: is.total,
  name: is.text(),
  id: is.text(),
  outOfMemory: is.flag,
});

export type RecoveryState = is.Infer<typeof recoveryState>;
export const recoveryState = is.object({
  ...is.totals(RECOVERY_COUNTS),
  /** The latest children of a prefork pool that died under a task, numbered from 1. */
  lostChildren: is.list(lostChild, STATE_LIMITS.lostChildren),
  /** The ids of the latest notices that it has received. */
  notices: is.optional(is.list(is.text(), STATE_LIMITS.notices)),
  /** It has yet to go through what its pod's last worker left on their volume. */
  settling: is.optional(is.flag),
});

export const SLOT_LIMITS = [
  'maxConcurrency',
  'cpu',
  'memory',
  /** Tasks end as fast as they are let in. */
  'pace',
  /** No more files, processes or threads. */
  'system',
  /** A task that has killed workers runs alone. */
  'lastAttempt',
] as const;
export type SlotLimit = (typeof SLOT_LIMITS)[number];

/** How many tasks like its latest a worker could hold, which may be more or fewer than its slots. */
export type SlotCapacity = is.Infer<typeof slotCapacity>;
export const slotCapacity = is.object({ slots: is.count, limitedBy: is.oneOf(SLOT_LIMITS) });

/** A digest is the start of a SHA-256 in base64url. */
export const SETUP_LIMITS = { digestLength: 4, taskDigests: 2048 } as const;

/** How a worker is set up. Its broker and its tasks are given as digests, to compare with. */
export type WorkerSetup = is.Infer<typeof workerSetup>;
export const workerSetup = is.object({
  /** Those of its queues that it has let go of, as their CeleryQueues ask. */
  paused: is.list(is.text(), STATE_LIMITS.queues),
  /** rabbitmq, redis, sqs or other. */
  transport: is.optional(shortText),
  /** Of "host:port", in lower case, with no port where the URL has none. */
  serverDigest: is.optional(is.text(SETUP_LIMITS.digestLength)),
  /** Of Redis's database number, or of RabbitMQ's virtual host. */
  databaseDigest: is.optional(is.text(SETUP_LIMITS.digestLength)),
  /** After this long the broker delivers an unacknowledged message again. */
  ackTimeoutSeconds: is.optional(is.amount),
  /** Of the registered tasks' names, joined. Absent when there are too many. */
  taskDigests: is.optional(
    is.text(SETUP_LIMITS.digestLength * SETUP_LIMITS.taskDigests, /^[\w-]*$/),
  ),
});

export type WorkerFacts = is.Infer<typeof workerFacts>;
export const workerFacts = is.object({
  celeryVersion: shortText,
  /** prefork, threads, gevent, eventlet, solo or other. */
  pool: shortText,
  /** Tasks that it can run at once: the maximum under --autoscale, 1 for solo. */
  slots: is.count,
  /** Under maxConcurrency, and while the memory guard or a last attempt holds tasks back. */
  capacity: is.optional(is.evolving(slotCapacity)),
  /** The queues that it is set to take, also while it drains. */
  queues: is.list(is.text(), STATE_LIMITS.queues),
  /** Those of `queues` that a ConsumerStep of the app takes. Their messages are not tasks. */
  stepQueues: is.optional(is.list(is.text(), STATE_LIMITS.stepQueues)),
  setup: is.optional(workerSetup),
});

export type DueGroup = is.Infer<typeof dueGroup>;
export const dueGroup = is.object({ at: is.total, count: is.count });

export type QueueTotals = is.Infer<typeof queueTotals>;
export const queueTotals = is.object({
  received: is.total,
  /** Of those received, the ones whose ETA lay in the future. */
  receivedWithEta: is.total,
  /** Tasks that started and ended, with any outcome, and the time that they held a slot. */
  finished: is.total,
  finishedMs: is.total,
  handedBack: is.total,
});

/** Each task that a worker holds is in exactly one of running, reserved, rateLimited and due. */
export type QueueState = is.Infer<typeof queueState>;
export const queueState = is.object({
  name: is.text(),
  running: is.count,
  /** The sum of the running tasks' ages at `now`. */
  runningMs: is.total,
  /** Prefetched, and waiting for a slot. */
  reserved: is.count,
  /** Held back by a task's rate limit. */
  rateLimited: is.count,
  /** Tasks that this release lacks, kept for one that has them. They are in no other count. */
  kept: is.optional(is.count),
  /** ETA tasks, soonest first. Far ones are grouped more coarsely, under their earliest time. */
  due: is.list(dueGroup, STATE_LIMITS.dueGroupsPerQueue),
  totals: queueTotals,
});

const drainFields = {
  startedAt: is.total,
  /** Tasks running when it began. */
  running: is.count,
  handedBack: is.count,
  /** Tasks cut at the deadline that will run again elsewhere, and those that will not. */
  requeued: is.count,
  abandoned: is.count,
};
export const reportedDrain = is.object(drainFields);

export type DrainState = is.Infer<typeof drainState>;
const drainState = is.object({
  ...drainFields,
  /** Tasks that were running when the worker's process ended unannounced. */
  interrupted: is.optional(is.count),
});

/** The operator words each of these itself: a pod's own text never reaches status. */
export const PROBLEM_CODES = [
  /** subject: the name in worker.settings that this Celery does not know. */
  'UnknownSetting',
  /** subject: the name in worker.settings whose value Celery cannot take. */
  'InvalidSetting',
  /** The command's -Q differs from the pool's queues, which won. */
  'QueuesOverridden',
  /** A Celery outside the tested range. */
  'UntestedCelery',
  /** subject: one of PROBE_FEATURES, which this pool type or transport cannot do. */
  'Unsupported',
  /** subject: one of PROBE_FEATURES, which the probe has taken out. It has a cause. */
  'HookFailed',
  /** For these three, subject: what goes beyond it: timeLimit or runtime. cause: the task. */
  'BeyondVisibilityTimeout',
  'BeyondAckTimeout',
  'BeyondShutdownTimeout',
  /** subject: a transport option that moves messages, and that the CeleryBroker lacks. */
  'OptionOnlyInApp',
  /** subject: a declared queue that the app gives other arguments. */
  'AppDefinitionDiffers',
  'EmbeddedBeat',
  /** It declares queues that are neither durable nor exclusive. */
  'TransientControlQueues',
  /** subject: what has failed of late: volume, custody (the copies), renewal or settling. */
  'RecoveryFailing',
  /** RabbitMQ has removed copies of running tasks, as a policy's TTL or length limit does. */
  'RecordsDropped',
  /** No process of its prefork pool is up. */
  'ChildrenNotStarting',
  /** Its accept_content lacks JSON, in which schedules are sent. */
  'JsonNotAccepted',
  /** The memory guard has held tasks back in the last few minutes. */
  'MemoryNearLimit',
  /** It has maxConcurrency, and neither a memory limit nor a request. */
  'NoMemoryLimit',
  /** Its transport is not known to requeue a message safely. */
  'NoHandBack',
  /** The sidecar's own: another probe in the pod keeps calling. */
  'SecondWorker',
] as const;

export type Problem = is.Infer<typeof problem>;
export const problem = is.object({
  code: is.oneOf(PROBLEM_CODES),
  subject: is.optional(is.text()),
  /** A dotted name that Celery or kombu lacks, the class name of an exception, or a task's name. */
  cause: is.optional(is.text()),
  /** That task's time limit. */
  seconds: is.optional(is.amount),
});

export const RUN_STATES = [
  /** Received, or sent back to the broker by a hand-back, a requeue or a retry. */
  'Queued',
  'Running',
  'Succeeded',
  'Failed',
  'Revoked',
  'Abandoned',
] as const;

export type ScheduledRun = is.Infer<typeof scheduledRun>;
export const scheduledRun = is.object({
  taskId: shortText,
  state: is.oneOf(RUN_STATES),
  at: is.total,
});

const sharedFields = {
  /** Changes whenever the totals start again from zero. */
  instance: is.text(128),
  /** Absent until the probe has seen the worker start. */
  worker: is.optional(workerFacts),
  queues: is.list(queueState, STATE_LIMITS.queues, { distinctBy: 'name' }),
  /** Absent where the probe has no recovery. */
  recovery: is.optional(recoveryState),
  /** Only in the pod of a release on trial. */
  trial: is.optional(trialState),
  problems: is.list(is.evolving(problem), STATE_LIMITS.problems),
  /** The latest state of recent tasks that carry SCHEDULE_HEADER. */
  scheduledRuns: is.list(is.evolving(scheduledRun), STATE_LIMITS.scheduledRuns),
};

/** A connection's first has every row of `tasks` and `scheduledRuns`, and later ones the changes. */
export type ProbeReport = is.Infer<typeof probeReport>;
export const probeReport = is.object({
  version: is.version(REPORT_VERSION),
  phase: is.oneOf(PROBE_PHASES),
  stuck: is.flag,
  ...sharedFields,
  drain: is.optional(reportedDrain),
  /** Oldest first. */
  running: is.optional(is.list(runningTask, STATE_LIMITS.unsecuredTasks)),
  tasks: is.list(taskTotals, STATE_LIMITS.taskRows),
});

export type WorkerState = is.Infer<typeof workerState>;
export const workerState = is.object({
  version: is.version(STATE_VERSION),
  now: is.total,
  phase: is.oneOf(WORKER_PHASES),
  ...sharedFields,
  drain: is.optional(drainState),
  /** The oldest tasks that run. They are all that is known of a pod that vanishes. */
  running: is.optional(mentions),
  /** The last worker of this pod whose process has ended, and what it was running. */
  ended: is.optional(is.object({ instance: is.text(), running: mentions })),
  /**
   * Only on watchWithTasks: the rows that this stream has not yet carried as they now stand.
   * Each replaces the row of the same instance, name and queue.
   */
  tasks: is.optional(is.list(is.evolving(taskTotals), STATE_LIMITS.taskRowsPerLine)),
});

export type RunningTasks = is.Infer<typeof runningTasks>;
export const runningTasks = is.object({
  phase: is.oneOf(WORKER_PHASES),
  slots: is.optional(is.count),
  capacity: is.optional(is.evolving(slotCapacity)),
  /** All that run, of which `tasks` lists the oldest. */
  running: is.count,
  tasks: is.list(runningTask, STATE_LIMITS.runningTasks),
});
