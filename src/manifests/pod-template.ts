import type { V1PodSpec, V1PodTemplateSpec } from '@kubernetes/client-node';
import { GROUP, POOL_LABEL } from '../api/names.ts';
import { hasProbe } from '../api/pool.ts';
import { GRACE_MARGIN_SECONDS } from '../protocol/pod.ts';
import { parseDuration } from '../time/duration.ts';
import { rotationAnnotation, tlsVolumes } from './broker-secrets.ts';
import { heldForDrain } from './other-containers.ts';
import { specHash, type PoolInput, type Runtime } from './pool-input.ts';
import { buildSidecarContainer, withHostPort, withoutCloudIdentity } from './sidecar-container.ts';
import { buildVolumes } from './volumes.ts';
import { workerContainer } from './worker-command.ts';
import { buildWorkerContainer } from './worker-container.ts';

/** On each pod: which spec it was made from. */
export const SPEC_HASH_ANNOTATION = `${GROUP}/spec-hash`;

/** The user's template with our additions. Whatever else it holds, known or not, is kept. */
export function buildPodTemplate(pool: PoolInput, runtime: Runtime): V1PodTemplateSpec {
  const template: V1PodTemplateSpec & { spec: V1PodSpec } = pool.spec.template;
  const { metadata, spec } = template;
  const worker = workerContainer(pool.spec);
  const timeoutSeconds = Math.ceil(parseDuration(pool.spec.shutdown.timeout) / 1000);
  const volumes = [...(spec.volumes ?? []), ...tlsVolumes(pool.broker)];
  const hasSidecar = hasProbe(pool.spec);
  return {
    ...template,
    metadata: {
      ...metadata,
      labels: { ...metadata?.labels, [POOL_LABEL]: pool.name },
      annotations: {
        ...metadata?.annotations,
        ...(hasSidecar && withoutCloudIdentity(metadata)),
        ...rotationAnnotation(pool),
        [SPEC_HASH_ANNOTATION]: specHash(pool),
      },
    },
    spec: {
      ...spec,
      terminationGracePeriodSeconds: Math.max(
        timeoutSeconds + GRACE_MARGIN_SECONDS,
        spec.terminationGracePeriodSeconds ?? 0,
      ),
      containers: spec.containers.map((container) => {
        if (container === worker)
          return buildWorkerContainer(withHostPort(container, spec, pool), pool);
        return hasSidecar ? heldForDrain(container, pool) : container;
      }),
      ...(volumes.length > 0 && { volumes }),
      ...(hasSidecar && {
        imagePullSecrets: pullSecrets(spec, runtime),
        initContainers: [
          ...(spec.initContainers ?? []),
          buildSidecarContainer(spec, pool, runtime),
        ],
        volumes: [...volumes, ...buildVolumes(pool, runtime)],
      }),
    },
  };
}

function pullSecrets(
  { imagePullSecrets }: V1PodSpec,
  runtime: Runtime,
): V1PodSpec['imagePullSecrets'] {
  const missing = (runtime.sidecarPullSecrets ?? []).filter(
    (name) => !imagePullSecrets?.some((secret) => secret.name === name),
  );
  if (missing.length === 0) return imagePullSecrets;
  return [...(imagePullSecrets ?? []), ...missing.map((name) => ({ name }))];
}
