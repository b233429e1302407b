import { kedaTrigger } from '../../../brokers/table.ts';
import { formatDuration } from '../../../time/duration.ts';
import type { Autoscaler, ScaledObject } from './inputs.ts';

/** Fields of a pool's spec, and what they do not carry over. */
export interface Part {
  fields: Record<string, unknown>;
  notes: string[];
}

type Trigger = ScaledObject['spec']['triggers'][number];

const KEDA_DEFAULT_MAXIMUM = 100;

export function fromScaledObject({ metadata, spec }: ScaledObject): Part {
  const notes = [
    `delete ScaledObject "${metadata.name}" first, or it goes on scaling the Deployment`,
  ];
  const windows = spec.triggers.filter(({ type }) => type === 'cron').map(toWindow);
  const thresholds = spec.triggers.flatMap((trigger) => thresholdOf(trigger, notes));
  const tasksPerReplica = thresholds.length > 0 ? Math.min(...thresholds) : undefined;
  if (tasksPerReplica !== undefined) {
    notes.push(
      `tasksPerReplica is ${tasksPerReplica}, as in KEDA, but counts running and prefetched tasks too, over all queues together; remove it to scale by targetWait`,
    );
  }
  if (spec.idleReplicaCount !== undefined) {
    notes.push('idleReplicaCount became minReplicas; with work, the size follows the work alone');
  }
  if (spec.advanced) notes.push("the ScaledObject's advanced settings are not carried over");

  const maxReplicas = spec.maxReplicaCount ?? KEDA_DEFAULT_MAXIMUM;
  const capped = (replicas: number): number => Math.min(replicas, maxReplicas);
  const pausedAt = metadata.annotations?.['autoscaling.keda.sh/paused-replicas'];
  const fallback = spec.fallback?.replicas;
  const scaling = {
    minReplicas: spec.idleReplicaCount ?? spec.minReplicaCount ?? 0,
    maxReplicas,
    tasksPerReplica,
    scaleDownAfter: seconds(spec.cooldownPeriod),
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

export function fromAutoscaler({ metadata, spec }: Autoscaler): Part {
  const scaling = {
    minReplicas: spec.minReplicas ?? 1,
    maxReplicas: spec.maxReplicas,
    scaleDownAfter: seconds(spec.behavior?.scaleDown?.stabilizationWindowSeconds),
  };
  const notes = [
    `delete HorizontalPodAutoscaler "${metadata.name}" first, or it goes on scaling the Deployment`,
    "the autoscaler's metrics and rate limits are not carried over: the pool scales by scaling.targetWait, and can go to zero with minReplicas: 0",
  ];
  return { fields: { scaling }, notes };
}

export function fromReplicas(replicas = 1): Part {
  const note =
    'no autoscaler was given, so the size is fixed; remove spec.replicas to scale with the work';
  return { fields: { replicas }, notes: [note] };
}

function toWindow(
  { metadata = {} }: Trigger,
  index: number,
): { minReplicas: number } & Record<string, unknown> {
  const { start, end, timezone: timeZone, desiredReplicas } = metadata;
  return { name: `cron-${index + 1}`, start, end, timeZone, minReplicas: Number(desiredReplicas) };
}

function thresholdOf({ type, metadata = {} }: Trigger, notes: string[]): number[] {
  if (type === 'cron') return [];
  const byLength = (metadata.mode ?? 'QueueLength') === 'QueueLength';
  const names = byLength ? kedaTrigger(type)?.thresholds : undefined;
  if (!names) {
    notes.push(
      `the ${JSON.stringify(type)} trigger is not carried over: the pool scales by its queues`,
    );
    return [];
  }
  if (Object.keys(metadata).some((name) => name.startsWith('activation'))) {
    notes.push('the activation threshold is not carried over: one task wakes the pool');
  }
  const threshold = Math.ceil(Number(names.map((name) => metadata[name]).find(Boolean)));
  return threshold > 0 ? [threshold] : [];
}

function seconds(value: number | undefined): string | undefined {
  return value === undefined ? undefined : formatDuration(value * 1000);
}
