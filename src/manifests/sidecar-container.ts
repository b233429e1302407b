import type {
  V1Container,
  V1ObjectMeta,
  V1PodSpec,
  V1SecurityContext,
} from '@kubernetes/client-node';
import { hasProbe, type PoolSpec } from '../api/pool.ts';
import {
  RUN_DIRECTORY,
  SIDECAR_COMMAND,
  SIDECAR_DRAIN_COMMAND,
  SIDECAR_PORT,
  SIDECAR_ROUTES,
  TOKEN_VARIABLE,
} from '../protocol/pod.ts';
import { type PoolInput, type Runtime } from './pool-input.ts';
import { isGuaranteed } from './quality-of-service.ts';
import { sidecarPort, sidecarToken } from './sidecar-access.ts';
import { PROBE_VOLUME, RUN_VOLUME } from './volumes.ts';
import { configVariable, workerConfig } from './worker-config.ts';

export const SIDECAR_NAME = 'celery-operator';
export const SIDECAR_PORT_NAME = 'celery-metrics';

const DEFAULT_RESOURCES = { requests: { cpu: '10m', memory: '64Mi' }, limits: { memory: '128Mi' } };

/** One container with less would make the whole pod Burstable. */
const GUARANTEED = { cpu: '100m', memory: '128Mi' };

/** Kubernetes mounts the pod's API token into every container that has nothing mounted here. */
const TOKEN_DIRECTORY = '/var/run/secrets/kubernetes.io/serviceaccount';

const NON_ROOT_USER = 65532;

export function buildSidecarContainer(
  pod: V1PodSpec,
  pool: PoolInput,
  runtime: Runtime,
): V1Container {
  const port = sidecarPort(pool.spec);
  const resources = isGuaranteed(pod)
    ? { requests: GUARANTEED, limits: GUARANTEED }
    : DEFAULT_RESOURCES;
  return {
    name: SIDECAR_NAME,
    image: runtime.sidecarImage,
    imagePullPolicy: runtime.sidecarImagePullPolicy,
    // A native sidecar: it starts before the worker and stops after it.
    restartPolicy: 'Always',
    command: port === SIDECAR_PORT ? SIDECAR_COMMAND : [...SIDECAR_COMMAND, `--port=${port}`],
    env: [
      configVariable({ ...workerConfig(pool), settings: {}, transportOptions: {} }),
      { name: TOKEN_VARIABLE, value: sidecarToken(pool) },
    ],
    ports: [{ name: SIDECAR_PORT_NAME, containerPort: port }],
    resources: pool.spec.sidecar?.resources ?? resources,
    // It reports on the worker from here, which leaves the worker's own probes to the user.
    readinessProbe: {
      httpGet: { path: SIDECAR_ROUTES.ready, port },
      periodSeconds: 2,
      timeoutSeconds: 2,
      failureThreshold: 5,
    },
    lifecycle: { preStop: { exec: { command: SIDECAR_DRAIN_COMMAND } } },
    securityContext: securityContext(pod, pool.spec),
    volumeMounts: [
      { name: RUN_VOLUME, mountPath: RUN_DIRECTORY },
      // The probe holds no secret, and saves the kubelet a volume.
      { name: PROBE_VOLUME, mountPath: TOKEN_DIRECTORY, readOnly: true },
    ],
  };
}

/** The scheduler of Kubernetes 1.29 overlooks a sidecar's ports, so the worker claims it too. */
export function withHostPort(
  worker: V1Container,
  pod: V1PodSpec,
  { spec }: PoolInput,
): V1Container {
  if (!pod.hostNetwork || !hasProbe(spec)) return worker;
  return { ...worker, ports: [...(worker.ports ?? []), { containerPort: sidecarPort(spec) }] };
}

function securityContext(pod: V1PodSpec, { sidecar }: PoolSpec): V1SecurityContext {
  const merged = {
    runAsNonRoot: true,
    // Otherwise left to the image or the pod, since OpenShift assigns its own.
    runAsUser: pod.securityContext?.runAsUser === 0 ? NON_ROOT_USER : undefined,
    allowPrivilegeEscalation: false,
    readOnlyRootFilesystem: true,
    capabilities: { drop: ['ALL'] },
    seccompProfile: { type: 'RuntimeDefault' },
    ...sidecar?.securityContext,
  };
  return Object.fromEntries(Object.entries(merged).filter(([, value]) => value !== null));
}

/** Has the webhooks that hand out cloud credentials pass over the sidecar. */
export function withoutCloudIdentity(pod: V1ObjectMeta | undefined): Record<string, string> {
  const skipping = (annotation: string, separator: string): Record<string, string> => {
    const theirs = pod?.annotations?.[annotation];
    return { [annotation]: theirs ? `${theirs}${separator}${SIDECAR_NAME}` : SIDECAR_NAME };
  };
  return {
    // It goes by the ServiceAccount, which we cannot see.
    ...skipping('eks.amazonaws.com/skip-containers', ','),
    ...(pod?.labels?.['azure.workload.identity/use'] === 'true' &&
      skipping('azure.workload.identity/skip-containers', ';')),
  };
}
