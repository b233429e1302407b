// Writes src/protocol as Python, so that the probe has the operator's own names, limits and types.
import * as names from '../src/protocol/broker-names.ts';
import { FEATURE_NEEDS, PROBE_FEATURES } from '../src/protocol/features.ts';
import * as headers from '../src/protocol/headers.ts';
import * as pod from '../src/protocol/pod.ts';
import * as directives from '../src/protocol/queue-directives.ts';
import { MOST_SET_ASIDE, NOTICE_TASK, QUARANTINE_SUFFIX } from '../src/protocol/recovery.ts';
import type { Description } from '../src/protocol/schema.ts';
import * as trial from '../src/protocol/trial.ts';
import * as state from '../src/protocol/worker-state.ts';

export const CONTRACT_PATH = 'src/probe/celery_operator_probe/contract.py';

const COLUMNS = 100;
const { STATE_LIMITS, SETUP_LIMITS } = state;
const { REDIS_KEYS, RABBITMQ_QUEUES } = names;

type Constant = string | number | readonly (string | number)[];

const CONSTANTS: Record<string, Constant> = {
  ...pick(
    pod,
    'CONFIG_VARIABLE',
    'RUN_DIRECTORY',
    'RUN_DIRECTORY_VARIABLE',
    'POOL_ID_VARIABLE',
    'POD_UID_VARIABLE',
    'CPU_REQUEST_VARIABLE',
    'MEMORY_REQUEST_VARIABLE',
    'SECRET_OPTIONS_VARIABLE',
    'TLS_DIRECTORY_VARIABLE',
    'TLS_HOST_NAME_VARIABLE',
    'STUCK_FILE',
    'WORKER_PID_FILE',
    'USERS_HOOK_FILE',
    'SOCKET_FILE',
    'DRAIN_FILE',
    'STOPPING_FILE',
    'LOADING_FILE',
    'HOOK_SIGNAL',
    'GRACE_MARGIN_SECONDS',
    'GRACE_OVER',
  ),
  DIRECTIVES_PATH: `${directives.DIRECTIVES_DIRECTORY}/${directives.DIRECTIVES_FILE}`,
  DIRECTIVES_FILE_VARIABLE: directives.DIRECTIVES_FILE_VARIABLE,
  ...pick(
    state,
    'REPORT_VERSION',
    'RUNTIME_BUCKETS',
    'TASK_EVENTS',
    'RECOVERY_COUNTS',
    'OTHER_LABEL',
  ),
  MAX_QUEUES: STATE_LIMITS.queues,
  MAX_DUE_GROUPS: STATE_LIMITS.dueGroupsPerQueue,
  MAX_SCHEDULED_RUNS: STATE_LIMITS.scheduledRuns,
  MAX_TEXT: STATE_LIMITS.textLength,
  MAX_TASK_ROWS: STATE_LIMITS.taskRows,
  MAX_EXCEPTIONS: STATE_LIMITS.exceptionsPerTask,
  MAX_RUNNING_TASKS: STATE_LIMITS.runningTasks,
  MAX_UNSECURED_TASKS: STATE_LIMITS.unsecuredTasks,
  MAX_NOTICES: STATE_LIMITS.notices,
  MAX_LOST_CHILDREN: STATE_LIMITS.lostChildren,
  DIGEST_LENGTH: SETUP_LIMITS.digestLength,
  MAX_TASK_DIGESTS: SETUP_LIMITS.taskDigests,
  MOST_SET_ASIDE,
  ...pick(trial, 'MOST_ON_TRIAL', 'CLEARANCE'),
  ...headers,
  NOTICE_TASK,
  QUARANTINE_SUFFIX,
  REDIS_OWNERS: REDIS_KEYS.owners,
  REDIS_COPIES: REDIS_KEYS.copies('{instance}'),
  REDIS_CLAIM: REDIS_KEYS.claim('{instance}'),
  REDIS_REVOKED: REDIS_KEYS.revoked,
  REDIS_WORKERS: REDIS_KEYS.workers('{pool}'),
  REDIS_SETTLED: REDIS_KEYS.settled('{instance}'),
  REDIS_INBOX: REDIS_KEYS.inbox('{instance}'),
  REDIS_INBOX_SOURCE: REDIS_KEYS.inboxSource('{instance}'),
  ...pick(names, 'REDIS_RETURNED_FIELD'),
  RABBITMQ_DEATHS: RABBITMQ_QUEUES.deaths,
  RABBITMQ_REGISTRY: RABBITMQ_QUEUES.registry('{pool}'),
  RABBITMQ_CLAIM: RABBITMQ_QUEUES.claim('{instance}'),
  RABBITMQ_ALIVE: RABBITMQ_QUEUES.alive('{instance}'),
  RABBITMQ_RUNNING: RABBITMQ_QUEUES.running('{instance}', '{side}'),
  RABBITMQ_REVOKED: RABBITMQ_QUEUES.revoked,
  ...pick(names, 'PGMQ_WORKERS', 'PGMQ_COPIES', 'PGMQ_REVOKED', 'PGMQ_HOLDER', 'KAFKA_NOTE_PREFIX'),
};

const LITERALS: Record<string, readonly string[]> = {
  Phase: state.PROBE_PHASES,
  RunState: state.RUN_STATES,
  SlotLimit: state.SLOT_LIMITS,
  ProblemCode: state.PROBLEM_CODES,
  FeatureName: PROBE_FEATURES,
};

/** Each comes after those that it holds. */
const DICTS: Record<string, Description> = {
  Problem: state.problem,
  SlotCapacity: state.slotCapacity,
  WorkerSetup: state.workerSetup,
  WorkerFacts: state.workerFacts,
  DueGroup: state.dueGroup,
  QueueTotals: state.queueTotals,
  QueueState: state.queueState,
  DrainState: state.reportedDrain,
  LostChild: state.lostChild,
  RecoveryState: state.recoveryState,
  RunningTask: state.runningTask,
  ExceptionCount: state.exceptionCount,
  QueueWait: state.queueWait,
  TaskTotals: state.taskTotals,
  ScheduledRun: state.scheduledRun,
  Clearance: trial.clearance,
  BadRun: trial.badRun,
  TrialState: trial.trialState,
  Report: state.probeReport,
};

export function probeContract(): string {
  const top = [
    '"""Generated from src/protocol by `npm run generate`. The comments are there."""',
    '',
    'from typing import Dict, Final, List, Literal, Tuple, TypedDict',
    '',
    ...Object.entries(CONSTANTS).map(([name, value]) =>
      typeof value === 'object'
        ? bracketed(`${name}: Final = (`, value, ')')
        : `${name}: Final = ${JSON.stringify(value)}`,
    ),
    '',
    ...Object.entries(LITERALS).map(([name, choices]) =>
      bracketed(`${name} = Literal[`, choices, ']'),
    ),
    'FEATURE_NEEDS: Dict[FeatureName, Tuple[FeatureName, ...]] = {',
    ...Object.entries(FEATURE_NEEDS).map(([name, needs]) =>
      bracketed(`    "${name}": (`, needs, needs.length === 1 ? ',),' : '),'),
    ),
    '}',
  ];
  const dicts = Object.entries(DICTS).map(([name, schema]) => typedDict(name, schema));
  return `${[top.join('\n'), ...dicts].join('\n\n\n')}\n`;
}

function typedDict(name: string, schema: Description): string {
  if (schema.kind !== 'object') throw new Error(`${name} is not an object`);
  const fields = Object.entries(schema.fields);
  // Python 3.8 has no NotRequired.
  const isTotal = fields.every(([, { kind }]) => kind !== 'optional');
  return [
    `class ${name}(TypedDict${isTotal ? '' : ', total=False'}):`,
    ...fields.map(([field, type]) => `    ${field}: ${pythonType(type)}`),
  ].join('\n');
}

function pythonType(schema: Description): string {
  switch (schema.kind) {
    case 'text':
      return 'str';
    case 'count':
    case 'total':
    case 'version':
      return 'int';
    case 'amount':
      return 'float';
    case 'flag':
      return 'bool';
    case 'oneOf':
      return nameIn(LITERALS, schema.choices);
    case 'object':
      return nameIn(DICTS, schema);
    case 'list':
      return `List[${pythonType(schema.item)}]`;
    case 'optional':
    case 'evolving':
      return pythonType(schema.inner);
  }
}

function nameIn<T>(table: Record<string, T>, wanted: T): string {
  const name = Object.keys(table).find((key) => table[key] === wanted);
  if (name === undefined) throw new Error(`${JSON.stringify(wanted)} needs a name in Python`);
  return name;
}

/** On one line if it fits, and else in filled lines, where ruff would put one item on each. */
function bracketed(open: string, values: readonly (string | number)[], close: string): string {
  const items = values.map((value) => JSON.stringify(value));
  const line = `${open}${items.join(', ')}${close}`;
  if (line.length <= COLUMNS) return line;
  const rows = `${items.join(', ')},`.match(new RegExp(`\\S.{0,${COLUMNS - 6}},`, 'g')) ?? [];
  return [open, ...rows.map((row) => `    ${row}`), `${close}  # fmt: skip`].join('\n');
}

function pick<T, Key extends keyof T>(module: T, ...keys: Key[]): Pick<T, Key> {
  return Object.fromEntries(keys.map((key) => [key, module[key]])) as Pick<T, Key>;
}
