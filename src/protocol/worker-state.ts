// What a sidecar tells the operator. Pods outlive an operator upgrade, so within a version
// fields are only added, and a reader ignores those that it does not know. Times are
// milliseconds since the epoch on the pod's clock: compare them with `now`.

export const STATE_VERSION = 1;

/** A watch carries a line at least this often. */
export const STATE_HEARTBEAT_MS = 5000;

/** From the start of the worker's container, for an entrypoint script to reach `celery`. */
export const PROBE_PATIENCE_MS = 60_000;

/** The sidecar keeps within these, and the operator refuses a state beyond them. */
export const STATE_LIMITS = {
  bytes: 512 * 1024,
  queues: 128,
  dueGroupsPerQueue: 32,
  problems: 32,
  scheduledRuns: 1024,
  textLength: 255,
  /** Pairs of task name and queue that a worker counts apart, and exception classes in each. */
  taskRows: 512,
  exceptionsPerTask: 8,
  taskRowsPerLine: 64,
  runningTasks: 64,
  lostChildren: 8,
} as const;

export const WORKER_PHASES = [
  /** No word from the probe yet, or the worker has not begun to consume. */
  'Starting',
  /** The probe has not spoken long after it should have. The worker may be fine. */
  'NoProbe',
  'Consuming',
  /** Alive, but not consuming: the broker is away, or the consumer was cancelled. */
  'NotConsuming',
  /** The probe has fallen silent. The counts are the last known. */
  'Silent',
  'Draining',
  'Drained',
] as const;
export type WorkerPhase = (typeof WORKER_PHASES)[number];

/** The instance of a state from a sidecar that no probe has spoken to. */
export const NO_INSTANCE = 'none';

export interface WorkerState {
  version: typeof STATE_VERSION;
  now: number;
  /** Changes whenever the totals start again from zero. */
  instance: string;
  phase: WorkerPhase;
  /** Absent until the probe has spoken. */
  worker?: WorkerFacts;
  queues: QueueState[];
  drain?: DrainState;
  /** Absent where the probe has no recovery. */
  recovery?: RecoveryState;
  /** The oldest tasks that run. They are all that is known of a pod that vanishes. */
  running?: TaskMention[];
  /** The last worker of this pod whose process has ended, and what it was running. */
  ended?: { instance: string; running: TaskMention[] };
  problems: Problem[];
  /** The latest state of recent tasks that carry SCHEDULE_HEADER. */
  scheduledRuns: ScheduledRun[];
  /**
   * Only on watchWithTasks: the rows that this stream has not yet carried as they now stand.
   * Each replaces the row of the same instance, name and queue.
   */
  tasks?: TaskTotals[];
}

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

/** Counts since the instance began. They never fall. */
export interface TaskTotals extends Record<(typeof TASK_EVENTS)[number], number> {
  name: string;
  queue: string;
  failed: { exception: string; count: number }[];
  /** Tasks that succeeded, in each of RUNTIME_BUCKETS and then above the last. Not cumulative. */
  runtimeBuckets: number[];
  runtimeSeconds: number;
  /** From send until start, in the same buckets. Absent until a task has carried its send time. */
  wait?: { buckets: number[]; seconds: number };
}

export interface TaskMention {
  name: string;
  id: string;
  queue: string;
  /** It has been acknowledged, and the broker has no record of it. */
  unsecured?: boolean;
  /** It is unsecured, and a CelerySchedule sent it. */
  scheduled?: boolean;
}

export interface RunningTask extends TaskMention {
  ageMs: number;
}

/** Counts since the instance began. The first two are of tasks whose worker had died. */
export const RECOVERY_COUNTS = ['failed', 'rerun', 'setAside', 'notSetAside', 'replayed'] as const;

export interface RecoveryState extends Record<(typeof RECOVERY_COUNTS)[number], number> {
  /** The latest children of a prefork pool that died under a task, numbered from 1. */
  lostChildren: { number: number; name: string; id: string; outOfMemory: boolean }[];
}

export interface RunningTasks {
  phase: WorkerPhase;
  slots?: number;
  capacity?: SlotCapacity;
  /** All that run, of which `tasks` lists the oldest. */
  running: number;
  tasks: RunningTask[];
}

export interface WorkerFacts {
  celeryVersion: string;
  /** prefork, threads, gevent, eventlet, solo or other. */
  pool: string;
  /** Tasks that it can run at once: the maximum under --autoscale, 1 for solo. */
  slots: number;
  /** Under maxConcurrency, and while the memory guard holds tasks back. */
  capacity?: SlotCapacity;
  /** The queues that it is set to take, also while it drains. */
  queues: string[];
  setup?: WorkerSetup;
}

/** pace: tasks end as fast as they are let in. system: no more files, processes or threads. */
export const SLOT_LIMITS = ['maxConcurrency', 'cpu', 'memory', 'pace', 'system'] as const;
export type SlotLimit = (typeof SLOT_LIMITS)[number];

/** How many tasks like its latest a worker could hold, which may be more or fewer than its slots. */
export interface SlotCapacity {
  slots: number;
  limitedBy: SlotLimit;
}

/** A digest is the start of a SHA-256 in base64url. */
export const SETUP_LIMITS = { digestLength: 4, taskDigests: 2048 } as const;

/** How a worker is set up. Its broker and its tasks are given as digests, to compare with. */
export interface WorkerSetup {
  /** Those of its queues that it has let go of, as their CeleryQueues ask. */
  paused: string[];
  /** rabbitmq, redis, sqs or other. */
  transport?: string;
  /** Of "host:port", in lower case, with no port where the URL has none. */
  serverDigest?: string;
  /** Of Redis's database number, or of RabbitMQ's virtual host. */
  databaseDigest?: string;
  /** After this long the broker delivers an unacknowledged message again. */
  ackTimeoutSeconds?: number;
  /** Of the registered tasks' names, joined. Absent when there are too many. */
  taskDigests?: string;
}

/** Each task that a worker holds is in exactly one of running, reserved, rateLimited and due. */
export interface QueueState {
  name: string;
  running: number;
  /** The sum of the running tasks' ages at `now`. */
  runningMs: number;
  /** Prefetched, and waiting for a slot. */
  reserved: number;
  /** Held back by a task's rate limit. */
  rateLimited: number;
  /** Tasks that this release lacks, kept for one that has them. They are in no other count. */
  kept?: number;
  /** ETA tasks, soonest first. Far ones are grouped more coarsely, under their earliest time. */
  due: DueGroup[];
  totals: QueueTotals;
}

export interface DueGroup {
  at: number;
  count: number;
}

export interface QueueTotals {
  received: number;
  /** Of those received, the ones whose ETA lay in the future. */
  receivedWithEta: number;
  /** Tasks that started and ended, with any outcome, and the time that they held a slot. */
  finished: number;
  finishedMs: number;
  handedBack: number;
}

export interface DrainState {
  startedAt: number;
  /** Tasks running when it began. */
  running: number;
  handedBack: number;
  /** Tasks cut at the deadline that will run again elsewhere, and those that will not. */
  requeued: number;
  abandoned: number;
  /** Added by the sidecar: tasks that were running when the worker's process ended unannounced. */
  interrupted?: number;
}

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
  /** subject: one of PROBE_FEATURES, whose hook failed. */
  'HookFailed',
  /** For these three, subject: what goes beyond it: timeLimit or runtime. */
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
  /** subject: custody or renewal, whose last call to the broker failed. */
  'RecoveryFailing',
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

export const PROBE_FEATURES = [
  'reporting',
  'settings',
  'drain',
  'handBack',
  'adaptivePrefetch',
  'warnBefore',
  'requeue',
  'health',
  'declare',
  'pause',
  'checks',
  'recovery',
  'slots',
  'maxConcurrency',
  'shareMemory',
] as const;

export interface Problem {
  code: (typeof PROBLEM_CODES)[number];
  subject?: string;
}

/** The message header that marks a task as sent by a CelerySchedule. */
export const SCHEDULE_HEADER = 'celery_operator_schedule';

export const RUN_STATES = [
  /** Received, or sent back to the broker by a hand-back, a requeue or a retry. */
  'Queued',
  'Running',
  'Succeeded',
  'Failed',
  'Revoked',
  'Abandoned',
] as const;

export interface ScheduledRun {
  taskId: string;
  state: (typeof RUN_STATES)[number];
  at: number;
}
