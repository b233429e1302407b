// What the operator puts into a worker pod, and where the probe and the sidecar find it.

/** The probe's ConfigMap is mounted here in the worker. */
export const PROBE_DIRECTORY = '/opt/celery-operator/probe';

/** In that folder, and on PYTHONPATH. It holds the package and its dist-info. */
export const PROBE_ZIP = 'probe.zip';

/** An emptyDir in both containers, which may run as different users. It holds their socket. */
export const RUN_DIRECTORY = '/var/run/celery-operator';

/** Moves the run directory, for a probe and a sidecar that run outside a pod. */
export const RUN_DIRECTORY_VARIABLE = 'CELERY_OPERATOR_RUN_DIRECTORY';

/** In the run directory. The probe sends its reports to it. */
export const SOCKET_FILE = 'sidecar.sock';

/** The type of a message from the sidecar to the probe: the pod will be killed within two seconds. */
export const GRACE_OVER = 'graceOver';

/** In the run directory, once the pod is being deleted. The probe then drains, sidecar or none. */
export const DRAIN_FILE = 'drain';

/** In the run directory, once the sidecar's preStop has run. The pod goes, or only the sidecar. */
export const STOPPING_FILE = 'stopping';

/** In the run directory, once the probe has been imported and the app is next. */
export const LOADING_FILE = 'loading';

/** In the run directory, while the worker is stuck. The worker's liveness check tests for it. */
export const STUCK_FILE = 'health/stuck';

/**
 * In the run directory, from the moment that the worker's container starts. The launcher writes it.
 * Without one it is the subPath of a mount, which the kubelet creates once the image is pulled.
 */
export const LAUNCHED_FILE = 'launched';

/** In the run directory, from the moment that the worker can drain until it is about to exit. */
export const WORKER_PID_FILE = 'worker.pid';

/** In the run directory, and not empty while the user's own preStop command runs. */
export const USERS_HOOK_FILE = 'users-hook';

/** A real-time signal, with which a preStop hook tells the probe that it waits for the drain. */
export const HOOK_SIGNAL = 42;

/**
 * Raise it, and say so in CHANGELOG.md, when running pods must be replaced: their probe or sidecar
 * does harm, or the template changes for the same pool. Pools with another number then roll in turn.
 */
export const POD_LAYOUT = 5;

/** In the worker's environment. They name it in the broker: see recovery.ts. */
export const POOL_ID_VARIABLE = 'CELERY_OPERATOR_POOL_ID';
export const POD_UID_VARIABLE = 'CELERY_OPERATOR_POD_UID';

/** In the worker's environment, with maxConcurrency: millicores and bytes, or 0. */
export const CPU_REQUEST_VARIABLE = 'CELERY_OPERATOR_CPU_REQUEST';
export const MEMORY_REQUEST_VARIABLE = 'CELERY_OPERATOR_MEMORY_REQUEST';

/** In the worker's environment: a WorkerConfig as JSON. */
export const CONFIG_VARIABLE = 'CELERY_OPERATOR_CONFIG';

/** In the worker's environment: the broker's transportOptionsFrom, as JSON. */
export const SECRET_OPTIONS_VARIABLE = 'CELERY_OPERATOR_TRANSPORT_OPTIONS';

/** The broker's tls Secret is mounted here in the worker. The first variable then names it. */
export const TLS_DIRECTORY = '/etc/celery-operator/tls';
export const TLS_DIRECTORY_VARIABLE = 'CELERY_OPERATOR_TLS_DIRECTORY';
export const TLS_HOST_NAME_VARIABLE = 'CELERY_OPERATOR_TLS_VERIFY_HOST_NAME';

export const SIDECAR_PORT = 9797;

/** In the sidecar's environment. It shows task ids only to a caller that sends this in the header. */
export const TOKEN_VARIABLE = 'CELERY_OPERATOR_TOKEN';
export const TOKEN_HEADER = 'x-celery-operator-token';

export const SIDECAR_COMMAND = [
  'node',
  // Most other flags void the code that Node has compiled ahead, and make its start half as long again.
  '--max-semi-space-size=1',
  '--max-old-space-size=64',
  '/app/sidecar.js',
];

/** The sidecar's preStop. It starts the drain and returns at once. */
export const SIDECAR_DRAIN_COMMAND = ['node', '/app/sidecar.js', 'drain'];

/** The pod's grace period is the shutdown timeout plus this, to cut tasks and pass on counts. */
export const GRACE_MARGIN_SECONDS = 15;

/** All but `clearance` are GET, and change nothing. */
export const SIDECAR_ROUTES = {
  /** The sidecar itself is up. */
  health: '/healthz',
  /** The pod's readiness: the worker consumes, or is busy, or has no probe to say. */
  ready: '/readyz',
  metrics: '/metrics',
  /** One WorkerState. */
  state: '/v1/state',
  /** WorkerStates, one a line: at once, then on every change and every heartbeat. */
  watch: '/v1/watch',
  /** The same, with `tasks` in each state. */
  watchWithTasks: '/v1/watch?tasks=true',
  /** One RunningTasks. It needs the token. */
  running: '/v1/running',
  /** A POST of one Clearance, which matters only to a worker on trial. It needs the token. */
  clearance: '/v1/clearance',
  /** The worker's preStop. Held open until the drain ends. */
  drained: '/v1/drained',
  /** The preStop of the pod's other containers. Held open until the worker has gone. */
  workerGone: '/v1/drained?for=other',
} as const;
