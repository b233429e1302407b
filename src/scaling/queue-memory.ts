import { type Average, blend, fade, mean, NO_SAMPLES } from './average.ts';
import type { Tally } from './tally.ts';

/** What has been measured of one queue. */
export interface QueueMemory {
  runtimeMs: Average;
  /** Slot time per task over the last few, unfinished ones included. It shows a change early. */
  paceMs: Average;
  /** Slot time lost per task between one and the next, which is what limits very short tasks. */
  overheadMs: Average;
  /** Tasks per millisecond. */
  arrivals: Average;
  /** Waiting and running at the last decision. Absent if the depth was unknown. */
  outstanding?: number;
  running: number;
  /** When a task last started or ended, or none was waiting for one to. */
  progressAt: number;
  backloggedSince?: number;
  /** The slots that a backlog called for, kept until it is gone or its time is up. */
  clearing?: { slots: number; until: number };
  /** Since when the broker has held messages that may or may not be for later. */
  unsortedSince?: number;
  deferral: DeferralMemory;
}

/** Signs that the messages in the broker are not waiting for a slot. */
export interface DeferralMemory {
  /** The share of ETA tasks among those just received. */
  etaShare: Average;
  rateLimitedUntil: number;
  /** Deferred tasks that a worker handed back and none has taken again. */
  awaited: number;
  awaitedUntil: number;
}

const MEMORY_MS = 180_000;
const OVERHEAD_MEMORY_MS = 10_000;
/** However long ago they ran, this many tasks still count towards the runtime. */
const REMEMBERED_TASKS = 30;
/** What a figure from status is worth against new measurements. */
const RESTORED = { tasks: 5, memories: 0.5 };

export function newQueueMemory(now: number, runtimeMs?: number, arrivalsPerMs = 0): QueueMemory {
  return {
    runtimeMs:
      runtimeMs === undefined
        ? NO_SAMPLES
        : { sum: runtimeMs * RESTORED.tasks, weight: RESTORED.tasks },
    paceMs: NO_SAMPLES,
    overheadMs: NO_SAMPLES,
    arrivals: { sum: arrivalsPerMs * RESTORED.memories, weight: RESTORED.memories },
    running: 0,
    progressAt: now,
    deferral: { etaShare: NO_SAMPLES, rateLimitedUntil: 0, awaited: 0, awaitedUntil: 0 },
  };
}

export interface Sample {
  now: number;
  elapsedMs: number;
  targetWaitMs: number;
  tally: Tally;
  /** Absent while the depth is unknown. */
  waiting?: number;
  deferral: DeferralMemory;
}

export function learn(memory: QueueMemory, sample: Sample): QueueMemory {
  const { now, elapsedMs, tally, waiting } = sample;
  const outstanding = waiting === undefined ? undefined : waiting + tally.running;
  const stalled =
    Boolean(waiting) &&
    tally.finished === 0 &&
    tally.running > 0 &&
    tally.running <= memory.running;
  const backlogged = tally.slots > 0 && (waiting ?? 0) - tally.reserved >= tally.slots;
  const { idleMs, finished } = tally.starved;
  return {
    runtimeMs: learnRuntime(memory.runtimeMs, sample),
    paceMs: blend(
      memory.paceMs,
      fade(tally.finished, Math.max(4 * tally.running, 16)),
      tally.busyMs,
      tally.finished,
    ),
    overheadMs:
      finished > 0 || idleMs > 0
        ? blend(memory.overheadMs, fade(elapsedMs, OVERHEAD_MEMORY_MS), idleMs, finished)
        : memory.overheadMs,
    arrivals: learnArrivals(memory, sample, outstanding),
    outstanding,
    running: tally.running,
    progressAt: stalled && memory.outstanding !== memory.running ? memory.progressAt : now,
    backloggedSince: backlogged ? (memory.backloggedSince ?? now) : undefined,
    clearing: memory.clearing,
    deferral: sample.deferral,
  };
}

function learnRuntime(runtime: Average, { tally, elapsedMs }: Sample): Average {
  const finished = tally.finished + tally.earlier.finished;
  const floor = runtime.weight > REMEMBERED_TASKS ? REMEMBERED_TASKS / runtime.weight : 1;
  const retention = Math.max(fade(elapsedMs, MEMORY_MS), floor);
  return blend(runtime, retention, tally.finishedMs + tally.earlier.finishedMs, finished);
}

// Producers are out of sight, but whatever arrived has either ended or is still outstanding.
// A message counted twice on its way to a worker is taken off again by the next sample.
function learnArrivals(memory: QueueMemory, sample: Sample, outstanding?: number): Average {
  if (outstanding === undefined || memory.outstanding === undefined) return memory.arrivals;
  // Longer than a burst takes to clear, so that a burst is not mistaken for a rate.
  const memoryMs = Math.max(MEMORY_MS, 2 * sample.targetWaitMs, 10 * (mean(memory.runtimeMs) ?? 0));
  const retention = fade(sample.elapsedMs, memoryMs);
  const arrived = sample.tally.finished + outstanding - memory.outstanding;
  const { sum, weight } = blend(memory.arrivals, retention, arrived / memoryMs, 1 - retention);
  return { sum: Math.max(sum, 0), weight };
}
