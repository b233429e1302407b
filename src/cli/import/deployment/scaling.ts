import { kedaTrigger } from '../../../brokers/table.ts';
import { formatDuration } from '../../../time/duration.ts';
import { DEFAULTS } from './defaults.ts';
import { scalerOf, type Inputs } from './inputs.ts';
import type { Autoscaler, ScaledObject, Trigger, Workload } from './objects.ts';
import { notesOf, type Part } from './part.ts';

const KEDA_DEFAULT_MAXIMUM = 100;
/** Both KEDA's cooldown and an HPA's scale-down window. */
const DEFAULT_WAIT_SECONDS = 300;

export function scalingPart(workload: Workload, inputs: Inputs, follow: boolean): Part {
  // KEDA makes an autoscaler of its own, which a dump of the namespace holds too.
  const scaledObject = scalerOf(workload, inputs.scaledObjects);
  const autoscaler = scalerOf(workload, inputs.autoscalers);
  const remove = (kind: string, { metadata }: ScaledObject | Autoscaler): string =>
    `${follow ? 'turn off' : 'delete'} ${kind} "${metadata.name}" first, or it goes on scaling the ${workload.kind}`;
  if (scaledObject) return fromScaledObject(scaledObject, [remove('ScaledObject', scaledObject)]);
  if (autoscaler)
    return fromAutoscaler(autoscaler, [remove('HorizontalPodAutoscaler', autoscaler)]);

  const { replicas = 1 } = workload.spec;
  if (follow && replicas === 0) {
    const note = `it has no replicas, so the pool scales with the work, from 0 to ${DEFAULTS.scaling.maxReplicas}; see scaling.maxReplicas`;
    return { fields: {}, notes: [note] };
  }
  const why = inputs.unreadTargets.includes(workload.metadata.name)
    ? 'its autoscaler was skipped'
    : 'no autoscaler was given';
  const note = `${why}, so the size is fixed${replicas === 0 ? ' at 0' : ''}; remove spec.replicas to scale with the work`;
  return { fields: { replicas }, notes: [note] };
}

function fromScaledObject({ metadata, spec }: ScaledObject, notes: string[]): Part {
  const windows = spec.triggers.filter(({ type }) => type === 'cron').map(toWindow);
  // A formula takes the place of the triggers' own thresholds.
  const counted = spec.advanced?.scalingModifiers ? [] : spec.triggers;
  const thresholds = counted.flatMap((trigger) => thresholdOf(trigger, notes));
  const tasksPerReplica = thresholds.length > 0 ? Math.min(...thresholds) : undefined;
  if (tasksPerReplica !== undefined) {
    notes.push(
      `tasksPerReplica is ${tasksPerReplica}, as in KEDA, but counts running and prefetched tasks too, over all queues together; remove it to scale by targetWait`,
    );
  }
  if (spec.idleReplicaCount !== undefined) {
    notes.push('idleReplicaCount became minReplicas; with work, the size follows the work alone');
  }
  if (Object.keys(spec.advanced ?? {}).length > 0) {
    notes.push(
      "but for the scale-down window, the ScaledObject's advanced settings are not carried over",
    );
  }
  const oneWay = Object.keys(metadata.annotations ?? {}).filter((key) =>
    key.startsWith('autoscaling.keda.sh/paused-scale-'),
  );
  notes.push(...oneWay.map((key) => `the annotation ${key} is not carried over`));

  const minReplicas = spec.idleReplicaCount ?? spec.minReplicaCount ?? 0;
  const maxReplicas = spec.maxReplicaCount ?? KEDA_DEFAULT_MAXIMUM;
  const capped = (replicas: number): number => Math.min(replicas, maxReplicas);
  const pausedAt = metadata.annotations?.['autoscaling.keda.sh/paused-replicas'];
  const fallback = spec.fallback?.replicas;
  const scaling = {
    minReplicas,
    maxReplicas,
    tasksPerReplica,
    scaleDownAfter: seconds(scaleDownSeconds(spec, minReplicas, notes)),
    fallbackReplicas: fallback && capped(fallback),
    paused: metadata.annotations?.['autoscaling.keda.sh/paused'] === 'true' || undefined,
    windows:
      windows.length > 0
        ? windows.map((w) => ({ ...w, minReplicas: capped(w.minReplicas) }))
        : undefined,
  };
  return {
    fields: { replicas: pausedAt === undefined ? undefined : Number(pausedAt), scaling },
    notes,
  };
}

/** KEDA's cooldown is only for the step to zero. Every other step waits for its HPA's window. */
function scaleDownSeconds(
  spec: ScaledObject['spec'],
  minReplicas: number,
  notes: string[],
): number {
  const { behavior } = spec.advanced?.horizontalPodAutoscalerConfig ?? {};
  const window = behavior?.scaleDown?.stabilizationWindowSeconds;
  const between = window ?? DEFAULT_WAIT_SECONDS;
  if (minReplicas > 0) {
    if (spec.cooldownPeriod !== undefined) {
      notes.push("cooldownPeriod is only for going to zero, so scaleDownAfter is the HPA's window");
    }
    return between;
  }
  const toZero = spec.cooldownPeriod ?? DEFAULT_WAIT_SECONDS;
  const chosen = Math.max(toZero, window ?? 0);
  if (toZero !== between) {
    notes.push(
      `the pool waits ${seconds(chosen)} before any step down, where KEDA waits ${seconds(toZero)} to go to zero and ${seconds(between)} otherwise`,
    );
  }
  return chosen;
}

function fromAutoscaler({ spec }: Autoscaler, first: string[]): Part {
  const scaling = {
    minReplicas: spec.minReplicas ?? 1,
    maxReplicas: spec.maxReplicas,
    scaleDownAfter: seconds(spec.behavior?.scaleDown?.stabilizationWindowSeconds),
  };
  const notes = notesOf(
    ...first,
    "the autoscaler's metrics and rate limits are not carried over: the pool scales by scaling.targetWait, and can go to zero with minReplicas: 0",
    !scaling.scaleDownAfter &&
      `the pool shrinks after ${DEFAULTS.scaling.scaleDownAfter}, not ${seconds(DEFAULT_WAIT_SECONDS)}; see scaling.scaleDownAfter`,
  );
  return { fields: { scaling }, notes };
}

function toWindow(
  { metadata = {} }: Trigger,
  index: number,
): { minReplicas: number } & Record<string, unknown> {
  const { start, end, timezone: timeZone, desiredReplicas } = metadata;
  return { name: `cron-${index + 1}`, start, end, timeZone, minReplicas: Number(desiredReplicas) };
}

function thresholdOf({ type, metricType, metadata = {} }: Trigger, notes: string[]): number[] {
  if (type === 'cron') return [];
  const byLength = (metadata.mode ?? 'QueueLength') === 'QueueLength';
  // A Value is a target for the whole queue, not for each pod.
  const reader = byLength && metricType !== 'Value' ? kedaTrigger(type) : undefined;
  if (!reader) {
    notes.push(
      `the ${JSON.stringify(type)} trigger is not carried over: the pool scales by its queues`,
    );
    return [];
  }
  if (Object.keys(metadata).some((name) => name.startsWith('activation'))) {
    notes.push('the activation threshold is not carried over: one task wakes the pool');
  }
  const given = reader.thresholds.map((name) => metadata[name]).find(Boolean);
  const threshold = Math.ceil(Number(given ?? reader.defaultThreshold));
  if (threshold > 0) return [threshold];
  notes.push(
    `the ${JSON.stringify(type)} trigger's threshold is not a positive number, and is not carried over`,
  );
  return [];
}

function seconds(value: number | undefined): string | undefined {
  return value === undefined ? undefined : formatDuration(value * 1000);
}
