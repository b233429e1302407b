import { countDue } from '../protocol/counts.ts';
import type { QueueDepth } from '../protocol/queue-depth.ts';
import { blend, fade } from './average.ts';
import type { DeferralMemory } from './queue-memory.ts';
import type { Tally } from './tally.ts';

// A broker counts ETA and rate-limited tasks as ready, though no number of pods would start them
// sooner. The sign of them is that workers have free slots while the queue is not empty.

const ETA_MEMORY_MS = 1000;
/** Bridges the moments when a rate-limited worker happens to be full. */
const RATE_LIMIT_MEMORY_MS = 5000;
/** Beyond a pod's start, how long handed-back tasks may take to reach the next worker. */
const REDELIVERY_MS = 60_000;

export function watchDeferral(
  memory: DeferralMemory,
  tally: Tally,
  { now, elapsedMs, startMs }: { now: number; elapsedMs: number; startMs: number },
): DeferralMemory {
  const clogged =
    tally.freeSlots > 0 && tally.reserved === 0 && tally.rateLimited >= tally.freeSlots;
  const stillOut = now < memory.awaitedUntil ? memory.awaited : 0;
  return {
    etaShare: blend(
      memory.etaShare,
      fade(elapsedMs, ETA_MEMORY_MS),
      tally.receivedWithEta,
      tally.received,
    ),
    rateLimitedUntil: clogged ? now + RATE_LIMIT_MEMORY_MS : memory.rateLimitedUntil,
    awaited: Math.max(stillOut + tally.leftBehind - tally.received, 0),
    awaitedUntil: tally.leftBehind > 0 ? now + 2 * startMs + REDELIVERY_MS : memory.awaitedUntil,
  };
}

export function isRateLimited(memory: DeferralMemory, now: number): boolean {
  return now < memory.rateLimitedUntil;
}

/** How many of the broker's ready messages would run now, given a slot. */
export function runnable(
  depth: QueueDepth,
  memory: DeferralMemory,
  tally: Tally,
  now: number,
): number {
  const { sum: withEta, weight: received } = memory.etaShare;
  const etaFlood = tally.freeSlots > 0 && withEta >= 1 && withEta > received / 2;
  if (etaFlood || isRateLimited(memory, now)) return 0;
  const recognised = countDue(depth.due) + depth.probablyDeferred;
  return Math.max(depth.ready - Math.max(memory.awaited - recognised, 0), 0);
}
