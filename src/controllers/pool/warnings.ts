// Words what workers report. The text is ours: of a pod's, only names from the spec and a
// Python name as a cause are repeated.
import { MAX_QUEUES_PER_POOL, type PoolSpec } from '../../api/pool.ts';
import { likelyWorkers, workerContainer } from '../../manifests/worker-command.ts';
import { featuresLostWith, PROBE_FEATURES, type Feature } from '../../protocol/features.ts';
import { STATE_LIMITS, type Problem, type WorkerState } from '../../protocol/worker-state.ts';
import type { Warning } from '../../reasons/warning.ts';
import { isPythonName } from './python-name.ts';
import { EMBEDDED_BEAT, hasOnePod, unsafeSettings, type Surroundings } from './unsafe-settings.ts';

const WITHOUT: Record<Feature, string> = {
  reporting: 'running and reserved tasks do not count as demand',
  settings: 'worker.settings are not applied',
  shutdown: "the worker shuts down as plain Celery does, on the kubelet's SIGTERM",
  transport: 'no task is handed back to the broker, and no hold on a task is renewed',
  pool: "tasks wait inside Celery's pool, and cannot be handed back",
  mingle: 'a worker waits for its neighbours before it takes a task',
  drain: "a pod's tasks get only Celery's own warm shutdown",
  handBack: 'prefetched tasks wait for the running ones during a drain',
  adaptivePrefetch: "the app's own prefetch applies (set worker.prefetch to App to accept that)",
  warnBefore: 'shutdown.warnBefore has no effect',
  health: 'a stuck worker is not noticed',
  declare: "workers keep the app's definitions of declared queues",
  pause: 'workers may go on taking from a paused queue',
  checks: 'unsafe settings go unnoticed',
  recovery: "a dead worker's tasks may be lost, or wait for the broker's timeout",
  slots: 'slots no longer grow, and nothing guards the memory limit',
  maxConcurrency: 'worker.maxConcurrency has no effect',
  shortcuts: 'very short tasks run a little more slowly',
  trial: 'a release on trial cannot be metered',
  shareMemory: "each child has its own copy of the app's memory",
};

export const PROBE_NOT_LOADED: Warning = {
  reason: 'ProbeNotLoaded',
  message:
    'The probe did not load, so the pool scales on depth alone and drains as plain Celery does; keep the PYTHONPATH that the container starts with, or set worker.probe to Disabled',
};

const CANNOT_GROW =
  'worker.maxConcurrency has no effect: it needs a gevent or eventlet pool, or prefork or threads on Redis, RabbitMQ or SQS, and adaptive prefetch that works and a cgroup that the worker can read; remove it';

const RECOVERY_REFUSED =
  "The broker refuses the workers' records, so tasks are recovered only within a pod that stays; let its user run scripts and use names that begin with celery-operator";

const RECOVERY_FAILING = new Map([
  [
    'volume',
    "A worker cannot note its running tasks on the pod's volume, so they may be lost if it dies; see its log, and the node's disk",
  ],
  [
    'custody',
    'A worker cannot copy its running tasks to the broker, so only their ids would outlast its pod; see its log, and whether the broker has an alarm or is full',
  ],
  [
    'renewal',
    'A worker cannot renew its hold on its tasks, so a long one may run twice; see its log, and its rights on the broker',
  ],
  [
    'settling',
    'A worker cannot yet record or return the tasks of one that died, and keeps trying; see its log, the result backend and the broker',
  ],
]);

const RECORDS_DROPPED =
  "A RabbitMQ policy with a message TTL or a length limit drops the workers' records, and would drop tasks that are set aside; rabbitmqctl list_queues name policy operator_policy names it, and its pattern must leave out celery-operator.* and *.quarantine";

export const QUEUES_NOT_WATCHED: Warning = {
  reason: 'QueuesNotWatched',
  message: `The worker takes no queue that the pool can watch, or more than ${MAX_QUEUES_PER_POOL}, so tasks may wait unseen; name those to scale by in spec.queues`,
};

export function sidecarsUnreachable(port: number): Warning {
  return {
    reason: 'SidecarsUnreachable',
    message: `The operator cannot reach the sidecars, so the pool scales on depth alone; let it connect to the pods on port ${port}, past any NetworkPolicy or service mesh`,
  };
}

/** Each once, and without those in spec.ignoreWarnings. */
export function worthShowing(spec: PoolSpec, warnings: Warning[]): Warning[] {
  const runsBeat = likelyWorkers(workerContainer(spec)).some(({ options }) => options.has('beat'));
  const ignored = [
    ...(spec.ignoreWarnings ?? []),
    ...(hasOnePod(spec) ? [EMBEDDED_BEAT.reason] : []),
  ];
  return distinct([...warnings, ...(runsBeat ? [EMBEDDED_BEAT] : [])]).filter(
    ({ reason }) => !ignored.includes(reason),
  );
}

/** With the `earlier` ones. They are sorted, so that status does not change with pod order. */
export function workerWarnings(
  spec: PoolSpec,
  states: WorkerState[],
  around: Surroundings,
  earlier: Warning[] = [],
): Warning[] {
  const warnings = states.flatMap((state) => [
    ...state.problems.flatMap((problem) => describeProblem(spec, problem) ?? []),
    ...unsafeSettings(spec, state, around),
  ]);
  return distinct([...earlier, ...warnings])
    .toSorted((a, b) => (a.message < b.message ? -1 : 1))
    .slice(0, STATE_LIMITS.problems);
}

function distinct(warnings: Warning[]): Warning[] {
  return [...new Map(warnings.map((warning) => [warning.message, warning])).values()];
}

function describeProblem(
  spec: PoolSpec,
  { code, subject = '', cause }: Problem,
): Warning | undefined {
  const setting = Object.hasOwn(spec.worker.settings ?? {}, subject) ? subject : undefined;
  const feature = PROBE_FEATURES.find((name) => name === subject);
  const warn = (message: string | undefined): Warning | undefined =>
    message === undefined ? undefined : { reason: code, message };
  switch (code) {
    case 'UnknownSetting':
      return warn(
        setting && `worker.settings.${setting} is not a setting of this Celery; check its spelling`,
      );
    case 'InvalidSetting':
      return warn(
        setting && `worker.settings.${setting} has a value that Celery cannot take; correct it`,
      );
    case 'QueuesOverridden':
      return warn("The command's -Q differs from spec.queues, which wins; remove the -Q");
    case 'UntestedCelery':
      return warn(
        'This Celery is outside the tested range, 5.2 to 5.7; the probe does what it can',
      );
    case 'RecoveryFailing':
      return warn(RECOVERY_FAILING.get(subject));
    case 'RecordsDropped':
      return warn(RECORDS_DROPPED);
    case 'ChildrenNotStarting':
      return warn(
        "No process of a worker's pool comes up, so it runs no task; see its log, and raise worker_proc_alive_timeout if a worker_process_init handler is slow",
      );
    case 'MemoryNearLimit':
      return warn(
        'A worker came near its memory limit, so it took one task at a time and replaced its largest idle processes; raise the limit, or lower worker.concurrency',
      );
    case 'NoMemoryLimit':
      return warn(
        'The worker has no memory limit or request, so slots grow only until it uses twice what it began with, or 256 MiB more; set resources.limits.memory',
      );
    case 'NoHandBack':
      return warn(
        'This transport is not known to requeue safely, so a drain hands nothing back: it runs the tasks that it holds, and leaves ETA tasks and cut ones to the broker, which may lose them; allow time for that in shutdown.timeout',
      );
    case 'SecondWorker':
      return warn(
        'A pod runs more than one worker. Only the first is counted and waited for in a drain; give each a pool of its own',
      );
    case 'Unsupported':
      if (feature === 'recovery') return warn(RECOVERY_REFUSED);
      if (feature === 'maxConcurrency') return warn(CANNOT_GROW);
      if (!feature || !isAskedFor(spec, feature)) return undefined;
      return warn(`With this kind of worker pool or broker, ${WITHOUT[feature]}`);
    case 'HookFailed':
      return warn(feature && describeFailure(feature, cause));
    default:
      return undefined;
  }
}

function describeFailure(feature: Feature, cause = ''): string {
  const others = featuresLostWith(feature);
  const withIt = others.length > 0 ? `. Off with it: ${others.join(', ')}` : '';
  return `The probe's feature ${feature} is off${describeCause(cause)}, so ${WITHOUT[feature]}${withIt}; see the worker's log`;
}

function describeCause(cause: string): string {
  if (!isPythonName(cause)) return '';
  return cause.includes('.') ? ` because ${cause} is missing` : ` because it raised ${cause}`;
}

function isAskedFor({ worker, shutdown }: PoolSpec, feature: Feature): boolean {
  if (feature === 'adaptivePrefetch') return worker.prefetch === 'Adaptive';
  if (feature === 'warnBefore') return shutdown.warnBefore !== undefined;
  return true;
}
