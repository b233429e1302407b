// What the probe sends: one JSON object a line. It shares a process with the user's code, so
// nothing is passed on that was not checked and copied here.
import {
  PROBLEM_CODES,
  RECOVERY_COUNTS,
  RUN_STATES,
  RUNTIME_BUCKETS,
  SETUP_LIMITS,
  SLOT_LIMITS,
  STATE_LIMITS,
  type DrainState,
  type Problem,
  type QueueState,
  type RecoveryState,
  type RunningTask,
  type ScheduledRun,
  type SlotCapacity,
  type TaskTotals,
  type WorkerFacts,
  type WorkerSetup,
} from '../protocol/worker-state.ts';

const PROBE_PROTOCOL_VERSION = 1;
export const MAX_REPORT_BYTES = 2 * 1024 * 1024;

/** The sidecar's one message: the pod will be killed within two seconds. */
export const GRACE_OVER_LINE = '{"type":"graceOver"}\n';

const PROBE_PHASES = ['Starting', 'Consuming', 'NotConsuming', 'Draining', 'Drained'] as const;
const SHORT_TEXT_BYTES = 64;
const INSTANCE_BYTES = 128;

export interface ProbeReport {
  instance: string;
  phase: (typeof PROBE_PHASES)[number];
  stuck: boolean;
  worker?: WorkerFacts;
  queues: QueueState[];
  drain?: DrainState;
  recovery?: RecoveryState;
  problems: Problem[];
  /** The oldest. */
  running?: RunningTask[];
  /** These two hold every row in a connection's first report, and after it those that changed. */
  tasks: TaskTotals[];
  scheduledRuns: ScheduledRun[];
}

/** Its message never quotes the report. */
export class InvalidReport extends Error {}

export function parseReport(line: string): ProbeReport {
  let json: unknown;
  try {
    json = JSON.parse(line);
  } catch {
    throw new InvalidReport('not JSON');
  }
  const report = object(json);
  if (report.version !== PROBE_PROTOCOL_VERSION) throw new InvalidReport('unknown version');
  return {
    instance: text(report.instance, INSTANCE_BYTES),
    phase: oneOf(report.phase, PROBE_PHASES),
    stuck: report.stuck === true,
    ...(report.worker !== undefined && { worker: workerFacts(report.worker) }),
    queues: distinct(list(report.queues, STATE_LIMITS.queues, queueState), (queue) => queue.name),
    ...(report.drain !== undefined && { drain: drainState(report.drain) }),
    ...(report.recovery !== undefined && { recovery: recoveryState(report.recovery) }),
    problems: list(report.problems, STATE_LIMITS.problems, problem),
    ...(report.running !== undefined && {
      running: list(report.running, STATE_LIMITS.runningTasks, runningTask),
    }),
    tasks: list(report.tasks, STATE_LIMITS.taskRows, taskTotals),
    scheduledRuns: list(report.scheduledRuns, STATE_LIMITS.scheduledRuns, scheduledRun),
  };
}

function workerFacts(value: unknown): WorkerFacts {
  const facts = object(value);
  return {
    celeryVersion: text(facts.celeryVersion, SHORT_TEXT_BYTES),
    pool: text(facts.pool, SHORT_TEXT_BYTES),
    slots: count(facts.slots),
    ...(facts.capacity !== undefined && { capacity: slotCapacity(facts.capacity) }),
    queues: list(facts.queues, STATE_LIMITS.queues, (name) => text(name)),
    ...(facts.setup !== undefined && { setup: workerSetup(facts.setup) }),
  };
}

function slotCapacity(value: unknown): SlotCapacity {
  const { slots, limitedBy } = object(value);
  return { slots: count(slots), limitedBy: oneOf(limitedBy, SLOT_LIMITS) };
}

function workerSetup(value: unknown): WorkerSetup {
  const setup = object(value);
  const { digestLength, taskDigests } = SETUP_LIMITS;
  const optional = (field: unknown, maxBytes: number): string | undefined =>
    field === undefined ? undefined : text(field, maxBytes);
  return {
    paused: list(setup.paused, STATE_LIMITS.queues, (name) => text(name)),
    transport: optional(setup.transport, SHORT_TEXT_BYTES),
    serverDigest: optional(setup.serverDigest, digestLength),
    databaseDigest: optional(setup.databaseDigest, digestLength),
    ackTimeoutSeconds:
      setup.ackTimeoutSeconds === undefined ? undefined : amount(setup.ackTimeoutSeconds),
    taskDigests: optional(setup.taskDigests, digestLength * taskDigests),
  };
}

function queueState(value: unknown): QueueState {
  const queue = object(value);
  return {
    name: text(queue.name),
    ...counts(queue, ['running', 'runningMs', 'reserved', 'rateLimited']),
    ...(queue.kept !== undefined && { kept: count(queue.kept) }),
    due: list(queue.due, STATE_LIMITS.dueGroupsPerQueue, (group) => counts(group, ['at', 'count'])),
    totals: counts(queue.totals, [
      'received',
      'receivedWithEta',
      'finished',
      'finishedMs',
      'handedBack',
    ]),
  };
}

function drainState(value: unknown): DrainState {
  return counts(value, ['startedAt', 'running', 'handedBack', 'requeued', 'abandoned']);
}

function recoveryState(value: unknown): RecoveryState {
  const lostChildren = list(object(value).lostChildren, STATE_LIMITS.lostChildren, (entry) => {
    const { number, name, id, outOfMemory } = object(entry);
    return {
      number: count(number),
      name: text(name),
      id: text(id),
      outOfMemory: outOfMemory === true,
    };
  });
  return { ...counts(value, [...RECOVERY_COUNTS]), lostChildren };
}

function problem(value: unknown): Problem {
  const { code, subject } = object(value);
  return {
    code: oneOf(code, PROBLEM_CODES),
    ...(subject !== undefined && { subject: text(subject) }),
  };
}

function taskTotals(value: unknown): TaskTotals {
  const row = object(value);
  const wait = row.wait === undefined ? undefined : object(row.wait);
  const failed = list(row.failed, STATE_LIMITS.exceptionsPerTask, (entry) => ({
    exception: text(object(entry).exception, SHORT_TEXT_BYTES),
    count: count(object(entry).count),
  }));
  return {
    name: text(row.name),
    queue: text(row.queue),
    ...counts(row, ['received', 'started', 'succeeded', 'rejected', 'revoked', 'retried']),
    failed: distinct(failed, (entry) => entry.exception),
    runtimeBuckets: buckets(row.runtimeBuckets),
    runtimeSeconds: amount(row.runtimeSeconds),
    ...(wait && { wait: { buckets: buckets(wait.buckets), seconds: amount(wait.seconds) } }),
  };
}

function buckets(value: unknown): number[] {
  const all = list(value, RUNTIME_BUCKETS.length + 1, count);
  if (all.length <= RUNTIME_BUCKETS.length) throw new InvalidReport('too few buckets');
  return all;
}

function runningTask(value: unknown): RunningTask {
  const task = object(value);
  return {
    name: text(task.name),
    id: text(task.id),
    queue: text(task.queue),
    ageMs: count(task.ageMs),
    ...(task.unsecured === true && { unsecured: true }),
    ...(task.scheduled === true && { scheduled: true }),
  };
}

function scheduledRun(value: unknown): ScheduledRun {
  const run = object(value);
  return {
    taskId: text(run.taskId, SHORT_TEXT_BYTES),
    state: oneOf(run.state, RUN_STATES),
    at: count(run.at),
  };
}

function object(value: unknown): Record<string, unknown> {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) {
    throw new InvalidReport('expected an object');
  }
  return value as Record<string, unknown>;
}

function list<T>(value: unknown, limit: number, item: (value: unknown) => T): T[] {
  if (value === undefined) return [];
  if (!Array.isArray(value)) throw new InvalidReport('expected a list');
  return value.slice(0, limit).map((entry) => item(entry));
}

/** Two names can become one when they are cut, and a scrape with a series twice is refused. */
function distinct<T>(items: T[], key: (item: T) => string): T[] {
  return [...new Map(items.map((item) => [key(item), item])).values()];
}

function oneOf<T extends string>(value: unknown, choices: readonly T[]): T {
  const choice = choices.find((candidate) => candidate === value);
  if (choice === undefined) throw new InvalidReport('expected a known name');
  return choice;
}

function amount(value: unknown): number {
  if (typeof value !== 'number' || !(value >= 0 && value <= Number.MAX_SAFE_INTEGER)) {
    throw new InvalidReport('expected a number from zero up');
  }
  return value;
}

function count(value: unknown): number {
  return Math.floor(amount(value));
}

function counts<Key extends string>(value: unknown, keys: Key[]): Record<Key, number> {
  const fields = object(value);
  return Object.fromEntries(keys.map((key) => [key, count(fields[key])])) as Record<Key, number>;
}

/** Cut by bytes, and free of what JSON would write six times as long, so a state's size is bound. */
function text(value: unknown, maxBytes: number = STATE_LIMITS.textLength): string {
  if (typeof value !== 'string') throw new InvalidReport('expected text');
  const printable = value.slice(0, maxBytes).replaceAll(/[^\P{Cc}\n\t]/gu, '\uFFFD');
  const bytes = Buffer.from(printable);
  let end = Math.min(bytes.length, maxBytes);
  while (((bytes[end] ?? 0) & 0xc0) === 0x80) end--;
  return bytes.toString('utf8', 0, end);
}
