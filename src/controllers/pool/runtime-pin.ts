// An upgrade of the operator must restart no worker. So each Deployment records the probe and
// sidecar that it was rolled out with, and keeps them until it would roll anyway, or is at zero.
import { z } from 'zod';
import { GROUP } from '../../api/names.ts';
import type { Deployment } from '../../fleet/cache/deployment.ts';
import type { Runtime } from '../../manifests/pool-input.ts';

export const RUNTIME_ANNOTATION = `${GROUP}/runtime`;

// A stored format: later releases must go on reading it.
const pinSchema = z.object({
  specHash: z.string(),
  restartedAt: z.string().optional(),
  runtime: z.object({
    sidecarImage: z.string(),
    sidecarImagePullPolicy: z.string().optional(),
    sidecarPullSecrets: z.array(z.string()).optional(),
    probe: z.object({ hash: z.string(), paths: z.array(z.string()) }),
    podLayout: z.int().optional(),
  }),
});

export type RuntimePin = z.output<typeof pinSchema>;

export function chooseRuntime(
  live: Deployment | undefined,
  specHash: string,
  latest: Runtime,
  isStillAvailable: (runtime: Runtime) => boolean,
): RuntimePin {
  const restartedAt = live?.restartedAt;
  const pin = live && live.replicas > 0 ? readPin(live) : undefined;
  const unchanged = pin?.specHash === specHash && pin.restartedAt === restartedAt;
  return unchanged && isStillAvailable(pin.runtime)
    ? pin
    : { specHash, restartedAt, runtime: latest };
}

function readPin({ metadata }: Deployment): RuntimePin | undefined {
  try {
    return pinSchema.parse(JSON.parse(metadata.annotations?.[RUNTIME_ANNOTATION] ?? ''));
  } catch {
    return undefined;
  }
}
