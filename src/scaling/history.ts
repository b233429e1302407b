import { type Average, mean, NO_SAMPLES } from './average.ts';
import type { WaitWatch } from './overdue.ts';
import type { PodMemory } from './pods.ts';
import { newQueueMemory, type QueueMemory } from './queue-memory.ts';
import { NO_REBOUND, type Rebound } from './rebound.ts';
import type { Hold, Rise } from './stabilise.ts';
import type { WindowMemory } from './windows.ts';

/** What outlives the operator's process, in the pool's status. */
export interface Learned {
  startSeconds?: number;
  queues?: { name: string; runtimeSeconds: number; arrivalsPerSecond?: number }[];
}

/** What the policy carries from one decision to the next. It is never changed in place. */
export interface History {
  /** The time of the last decision. */
  readonly at: number;
  /** The last decision's size. Absent before the first. */
  readonly size?: number;
  readonly holds: readonly Hold[];
  readonly rise?: Rise;
  readonly rebound: Rebound;
  /** How far ahead of a due task or a slot a worker was wanted, at the last decision. */
  readonly leadMs?: number;
  readonly depthUnknownSince?: number;
  /** From a pod's creation until it consumes. */
  readonly startMs: Average;
  readonly pods: ReadonlyMap<string, PodMemory>;
  readonly queues: ReadonlyMap<string, QueueMemory>;
  readonly waits: ReadonlyMap<string, WaitWatch>;
  readonly windows: readonly WindowMemory[];
}

export function startHistory(learned: Learned | undefined, now: number): History {
  const startSeconds = usable(learned?.startSeconds);
  const queues = new Map<string, QueueMemory>();
  for (const { name, runtimeSeconds, arrivalsPerSecond } of learned?.queues ?? []) {
    const runtime = usable(runtimeSeconds);
    if (runtime === undefined) continue;
    queues.set(name, newQueueMemory(now, runtime * 1000, (usable(arrivalsPerSecond) ?? 0) / 1000));
  }
  return {
    at: now,
    holds: [],
    rebound: NO_REBOUND,
    startMs: startSeconds === undefined ? NO_SAMPLES : { sum: startSeconds * 1000, weight: 1 },
    pods: new Map(),
    queues,
    waits: new Map(),
    windows: [],
  };
}

/** Rounded, and without the rate of an empty queue, so that an idle pool's status stays put. */
export function learnedFrom(history: History): Learned {
  const learned: Learned = {};
  const startMs = mean(history.startMs);
  if (startMs !== undefined) learned.startSeconds = rounded(startMs / 1000);
  for (const [name, memory] of history.queues) {
    const runtimeMs = mean(memory.runtimeMs);
    if (runtimeMs === undefined) continue;
    const perSecond = memory.outstanding ? rounded((mean(memory.arrivals) ?? 0) * 1000) : 0;
    (learned.queues ??= []).push({
      name,
      runtimeSeconds: rounded(runtimeMs / 1000),
      ...(perSecond > 0 && { arrivalsPerSecond: perSecond }),
    });
  }
  return learned;
}

function rounded(value: number): number {
  return Number(Number(value.toFixed(4)).toPrecision(2));
}

// Status can be edited by hand.
function usable(value: number | undefined): number | undefined {
  return value !== undefined && value >= 0 && value < 1e9 ? value : undefined;
}
