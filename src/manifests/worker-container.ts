import type { V1Container, V1EnvVar } from '@kubernetes/client-node';
import { configuresWorkers } from '../api/broker.ts';
import { hasProbe } from '../api/pool.ts';
import {
  CPU_REQUEST_VARIABLE,
  LAUNCHED_FILE,
  MEMORY_REQUEST_VARIABLE,
  POD_UID_VARIABLE,
  POOL_ID_VARIABLE,
  PROBE_DIRECTORY,
  RUN_DIRECTORY,
  STUCK_FILE,
} from '../protocol/pod.ts';
import { DIRECTIVES_DIRECTORY } from '../protocol/queue-directives.ts';
import { secretVariables, withTlsMount } from './broker-secrets.ts';
import { urlVariables } from './broker-url.ts';
import { poolId, type PoolInput } from './pool-input.ts';
import { hasLauncher, holdingPreStop } from './pre-stop.ts';
import { probePath } from './probe-config-map.ts';
import { PROBE_VOLUME, QUEUES_VOLUME, RUN_VOLUME } from './volumes.ts';
import { configVariable, literalVariable, workerConfig } from './worker-config.ts';

const PROBE_PATH = probePath(PROBE_DIRECTORY);
// Only a process inside the container can see the image's own PYTHONPATH, to add to it.
const LAUNCH = `export PYTHONPATH="\${PYTHONPATH:+$PYTHONPATH:}${PROBE_PATH}"; exec "$@"`;
// `true`, since a redirection that fails on `:` would end the shell.
const MARK_LAUNCH = `true 2>/dev/null >${RUN_DIRECTORY}/${LAUNCHED_FILE}`;
const LAUNCHED_MOUNT = {
  name: RUN_VOLUME,
  mountPath: `${RUN_DIRECTORY}-${LAUNCHED_FILE}`,
  subPath: LAUNCHED_FILE,
};

// From the pod, since a LimitRange or a vertical autoscaler may change what the template says.
const REQUEST_VARIABLES: V1EnvVar[] = [
  { name: CPU_REQUEST_VARIABLE, resource: 'requests.cpu', divisor: '1m' },
  { name: MEMORY_REQUEST_VARIABLE, resource: 'requests.memory', divisor: '1' },
].map(({ name, ...resourceFieldRef }) => ({ name, valueFrom: { resourceFieldRef } }));

const TEMPLATE_PYTHONPATH = 'CELERY_OPERATOR_PYTHONPATH';

/** The user's container, pointed at the broker and, unless it is disabled, with the probe. */
export function buildWorkerContainer(container: V1Container, pool: PoolInput): V1Container {
  const connected = withVariables(withTlsMount(container, pool.broker), [
    ...celeryVariables(pool),
    ...secretVariables(pool.broker),
  ]);
  if (!hasProbe(pool.spec)) return connected;

  const configured = withVariables(connected, [
    configVariable(workerConfig(pool)),
    ...identityVariables(pool),
    ...(pool.spec.worker.maxConcurrency ? REQUEST_VARIABLES : []),
  ]);
  const hasShell = hasLauncher(pool.spec, container);
  const probed = hasShell ? withLauncher(configured) : withPythonPath(configured);
  return {
    ...probed,
    volumeMounts: [
      ...(connected.volumeMounts ?? []),
      { name: PROBE_VOLUME, mountPath: PROBE_DIRECTORY, readOnly: true },
      { name: QUEUES_VOLUME, mountPath: DIRECTIVES_DIRECTORY, readOnly: true },
      { name: RUN_VOLUME, mountPath: RUN_DIRECTORY },
      ...(hasShell ? [] : [LAUNCHED_MOUNT]),
    ],
    lifecycle: {
      ...container.lifecycle,
      preStop: holdingPreStop(pool, container),
    },
  };
}

function identityVariables(pool: PoolInput): V1EnvVar[] {
  return [
    { name: POOL_ID_VARIABLE, value: poolId(pool) },
    { name: POD_UID_VARIABLE, valueFrom: { fieldRef: { fieldPath: 'metadata.uid' } } },
  ];
}

/** Celery's own variables. They work with no probe, so a broken one still leaves the right queues. */
function celeryVariables({ spec, broker }: PoolInput): V1EnvVar[] {
  const { queues, worker } = spec;
  return [
    ...(configuresWorkers(broker) ? urlVariables(broker) : []),
    ...(queues ? [literalVariable('CELERY_WORKER_QUEUES', queues.join(','))] : []),
    ...(worker.concurrency
      ? [literalVariable('CELERY_WORKER_CONCURRENCY', String(worker.concurrency))]
      : []),
  ];
}

/** Ours replace any of the same name, and come first, so that the user's can refer to them. */
function withVariables(container: V1Container, ours: V1EnvVar[]): V1Container {
  const theirs = (container.env ?? []).filter(({ name }) => !ours.some((o) => o.name === name));
  return { ...container, env: [...ours, ...theirs] };
}

function withLauncher(container: V1Container): V1Container {
  const script = `${MARK_LAUNCH}; ${LAUNCH}`;
  return {
    ...container,
    command: ['/bin/sh', '-c', script, 'celery-operator', ...(container.command ?? [])],
    // A file, not a call to the sidecar: a dead sidecar must never restart the worker.
    livenessProbe: container.livenessProbe ?? {
      exec: { command: ['/bin/sh', '-c', `test ! -e ${RUN_DIRECTORY}/${STUCK_FILE}`] },
      initialDelaySeconds: 60,
      periodSeconds: 30,
      timeoutSeconds: 20,
      failureThreshold: 2,
      // A stuck worker has no task to finish, and a frozen one would use up the whole grace period.
      terminationGracePeriodSeconds: 60,
    },
  };
}

function withPythonPath(container: V1Container): V1Container {
  const env = container.env ?? [];
  const own = env.find(({ name }) => name === 'PYTHONPATH');
  const appendedTo = (before: string | undefined): V1EnvVar => ({
    name: 'PYTHONPATH',
    value: before ? `${before}:${PROBE_PATH}` : PROBE_PATH,
  });
  if (!own) {
    // envFrom may set one. If not, the reference stays as it is: a folder that does not exist.
    const inherited = container.envFrom?.length ? '$(PYTHONPATH)' : undefined;
    return { ...container, env: [...env, appendedTo(inherited)] };
  }
  const replacement = own.valueFrom
    ? [{ ...own, name: TEMPLATE_PYTHONPATH }, appendedTo(`$(${TEMPLATE_PYTHONPATH})`)]
    : [appendedTo(own.value)];
  return { ...container, env: env.flatMap((item) => (item === own ? replacement : [item])) };
}
