// Words the settings that lose or repeat tasks. Of a pod's report, only numbers and
// a task's name are repeated.
import type { PoolSpec } from '../../api/pool.ts';
import type { Broker } from '../../brokers/broker.ts';
import { BROKER_TYPES, typeOfTransport } from '../../brokers/table.ts';
import { digestOf } from '../../fleet/workers/digests.ts';
import type { Problem, WorkerSetup, WorkerState } from '../../protocol/worker-state.ts';
import type { Warning } from '../../reasons/warning.ts';
import { formatDuration } from '../../time/duration.ts';
import { isPythonName } from './python-name.ts';

/** What the pool's workers are held against. */
export interface Surroundings {
  namespace: string;
  broker?: Pick<Broker, 'transport' | 'address'>;
  /** The workers keep the broker settings that their app works out. */
  appConfigures?: boolean;
  /** The names of the broker's declared queues. */
  isDeclared: (queue: string) => boolean;
}

/** These may rest on a single task, so they hold until the pool or its broker is changed. */
export const LASTING_REASONS = new Set([
  'BeyondVisibilityTimeout',
  'BeyondAckTimeout',
  'BeyondShutdownTimeout',
]);

export const EMBEDDED_BEAT: Warning = {
  reason: 'EmbeddedBeat',
  message:
    'The worker runs beat (-B), so each pod sends every periodic task, and at zero none does; remove -B, and run beat by itself or use CelerySchedules, which `celery-operator import beat` writes',
};

const TRANSIENT_CONTROL_QUEUES: Warning = {
  reason: 'TransientControlQueues',
  message:
    'From 4.3 on, RabbitMQ refuses the control and event queues of this Celery, and the worker cannot start; move to Celery 5.7, on 5.6 set control_queue_exclusive and event_queue_exclusive, or let the broker permit transient_nonexcl_queues',
};

/** On SQS. Below that the probe renews its holds, whatever the visibility timeout is. */
const LONGEST_RENEWAL_SECONDS = 12 * 3600;

const LAYOUT_OPTIONS = new Set(BROKER_TYPES.flatMap((type) => type.layoutOptions));

export function unsafeSettings(
  spec: PoolSpec,
  state: WorkerState,
  around: Surroundings,
): Warning[] {
  const setup = state.worker?.setup;
  return [
    ...((setup && otherBroker(spec, setup, around)) ?? []),
    ...state.problems.flatMap((problem) => describe(spec, problem, setup, around) ?? []),
  ];
}

/** Whether the pool always has exactly one pod, as beat needs. */
export function hasOnePod({ replicas, scaling }: PoolSpec): boolean {
  return replicas === undefined
    ? scaling.minReplicas === 1 && scaling.maxReplicas === 1
    : replicas === 1;
}

function describe(
  spec: PoolSpec,
  problem: Problem,
  setup: WorkerSetup | undefined,
  around: Surroundings,
): Warning | undefined {
  const { code, subject = '' } = problem;
  const warn = (message: string | false | undefined): Warning | undefined =>
    message ? { reason: code, message } : undefined;
  const excess = describeExcess(problem, '');
  const unacked = describeExcess(problem, ' with acks_late');
  const seconds = setup?.ackTimeoutSeconds;
  const timeout =
    seconds === undefined ? 'timeout' : `timeout of ${formatDuration(seconds * 1000)}`;
  const stateTimeout = around.appConfigures
    ? "consumer_timeout in the app's broker_transport_options"
    : `transportOptions.consumer_timeout on CeleryBroker "${spec.broker}"`;
  const differs = around.appConfigures
    ? `The app and the CeleryBroker differ in the transport option ${subject}`
    : `The app sets the transport option ${subject}`;
  switch (code) {
    case 'BeyondVisibilityTimeout':
      return warn(
        unacked &&
          seconds === LONGEST_RENEWAL_SECONDS &&
          `${unacked} the visibility ${timeout}, after which the broker delivers it again; no hold can be longer, so split the task or let it acknowledge early`,
      );
    case 'BeyondAckTimeout':
      return warn(
        unacked &&
          `${unacked} RabbitMQ's acknowledgement ${timeout}, after which it closes the worker's channel and delivers the task again; raise consumer_timeout on the broker, which cannot be seen from here, and then state it as ${stateTimeout}`,
      );
    case 'BeyondShutdownTimeout':
      return warn(
        excess &&
          `${excess} shutdown.timeout (${spec.shutdown.timeout}), so it can be cut off when its pod goes; raise shutdown.timeout`,
      );
    case 'OptionOnlyInApp':
      return warn(
        LAYOUT_OPTIONS.has(subject) &&
          `${differs}, so the operator looks for tasks in the wrong place; set the same transportOptions.${subject} on CeleryBroker "${spec.broker}"`,
      );
    case 'AppDefinitionDiffers':
      return warn(
        around.isDeclared(subject) &&
          `The app defines queue ${subject} with other arguments than its CeleryQueue. The workers follow the CeleryQueue, but RabbitMQ refuses producers that use the app's definition; give it the same arguments, or no_declare=True`,
      );
    case 'EmbeddedBeat':
      return EMBEDDED_BEAT;
    case 'TransientControlQueues':
      return TRANSIENT_CONTROL_QUEUES;
    default:
      return undefined;
  }
}

/** The start of a sentence that ends with the limit that is exceeded. */
function describeExcess({ subject, cause = '', seconds }: Problem, trait: string): string | false {
  const task = `${isPythonName(cause) ? `Task ${cause}` : 'A task'}${trait}`;
  if (subject === 'runtime') return `${task} has run for longer than`;
  const limit = seconds ? ` of ${formatDuration(Math.ceil(seconds) * 1000)},` : '';
  return subject === 'timeLimit' && `${task} has a time limit${limit} above`;
}

function otherBroker(
  spec: PoolSpec,
  setup: WorkerSetup,
  { broker, namespace, appConfigures }: Surroundings,
): Warning[] {
  const type = typeOfTransport(broker?.transport);
  if (!broker || !type) return [];
  const fix = appConfigures
    ? 'it has configureWorkers: false, so give it the URL that the app uses'
    : 'remove the -b option, broker_read_url or whatever else overrides CELERY_BROKER_URL';
  const warn = (reason: Warning['reason'], what: string): Warning[] => [
    {
      reason,
      message: `The workers use another ${what} than CeleryBroker "${spec.broker}", so the pool scales by queues that they do not take from; ${fix}`,
    },
  ];
  if (setup.transport === undefined) return [];
  if (setup.transport !== broker.transport) return warn('OtherBroker', 'kind of broker');
  if (!type.server) return [];
  const { defaultPorts, partition } = type.server;

  const endpoints = broker.address.split(';').flatMap((endpoint) => {
    const { host, port, database } =
      /^(?<host>[^/]*):(?<port>\d+)\/(?<database>.*)$/s.exec(endpoint)?.groups ?? {};
    return host === undefined || port === undefined ? [] : { host, port, database: database ?? '' };
  });
  const same = endpoints.filter(({ host, port }) => {
    const ports = defaultPorts.includes(Number(port)) ? [port, ''] : [port];
    return spellings(host, ports, namespace).some((name) => digestOf(name) === setup.serverDigest);
  });
  if (endpoints.length > 0 && same.length === 0) return warn('OtherBroker', 'server');
  if (
    same.every(({ database }) => digestOf(database) !== setup.databaseDigest) &&
    same.length > 0
  ) {
    return warn('OtherDatabase', partition);
  }
  return [];
}

/** The ways to write one server, as a pod in the namespace would. */
function spellings(host: string, ports: string[], namespace: string): string[] {
  const given = host.replaceAll(/[[\]]/g, '').toLowerCase();
  const [service = '', inNamespace = namespace] = given.split('.');
  const qualified = ['', '.svc', '.svc.cluster.local'].map(
    (end) => `${service}.${inNamespace}${end}`,
  );
  const isService = given === service || qualified.includes(given);
  const hosts = isService
    ? [...qualified, ...(inNamespace === namespace ? [service] : [])]
    : [given];
  return hosts.flatMap((name) => ports.map((number) => `${name}:${number}`));
}
