// Each Deployment records the probe and sidecar that it was rolled out with, and keeps them until it
// would roll anyway, or is at zero. So an upgrade restarts no worker, unless it raises POD_LAYOUT.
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
    probe: z.object({ hash: z.string() }),
    podLayout: z.int().default(1),
  }),
});

export type RuntimePin = z.output<typeof pinSchema>;

export interface RuntimeChoice {
  pin: RuntimePin;
  /** The pods' own, where the pool must roll for `pin` and for nothing else. */
  outdated?: RuntimePin;
}

export function chooseRuntime(
  live: Pick<Deployment, 'metadata' | 'replicas' | 'restartedAt' | 'foreignEdits'> | undefined,
  { specHash, hasProbe }: { specHash: string; hasProbe: boolean },
  latest: Runtime,
  isStillAvailable: (runtime: Runtime) => boolean,
): RuntimeChoice {
  const restartedAt = live?.restartedAt;
  const next = { specHash, restartedAt, runtime: latest };
  // Without the probe, a pod has nothing of the release.
  const pin = live && live.replicas > 0 && hasProbe ? readPin(live) : undefined;
  const unchanged = pin?.specHash === specHash && pin.restartedAt === restartedAt;
  if (!unchanged || !isStillAvailable(pin.runtime)) return { pin: next };
  if (pin.runtime.podLayout === latest.podLayout) return { pin };
  // Another layout cannot be written, so an edit of it cannot be put back.
  const isEdited = live?.foreignEdits.some((edit) => edit.startsWith('spec.template'));
  return isEdited ? { pin: next } : { pin: next, outdated: pin };
}

export function readPin({ metadata }: Pick<Deployment, 'metadata'>): RuntimePin | undefined {
  try {
    return pinSchema.parse(JSON.parse(metadata.annotations?.[RUNTIME_ANNOTATION] ?? ''));
  } catch {
    return undefined;
  }
}
