// A busy worker can look idle. Without reports, one on RabbitMQ may hold ETA tasks, and a
// ConsumerStep takes its messages between two readings of the queue. Stopping such a worker soon
// wakes the pool again, without end. So each time that a pool is woken just after reaching zero,
// its last pod stays twice as long.

import type { Claim } from './reasons.ts';
import type { Situation } from './situation.ts';

export interface Rebound {
  /** When the pool went to zero with workers that may have been busy. */
  stoppedAt?: number;
  mayHoldEtas?: boolean;
  /** The messages of a ConsumerStep woke it. */
  forStep?: boolean;
  /** The extra time that the last pod was given, and when that ends. */
  stayMs: number;
  until: number;
}

export const NO_REBOUND: Readonly<Rebound> = { stayMs: 0, until: 0 };

const JUST_AFTER_MS = 30_000;
const LONGEST_STAY_MS = 3_600_000;

export function reboundClaims(
  { until, forStep }: Rebound,
  { observation, reviews }: Situation,
): Claim[] {
  if (observation.now >= until) return [];
  reviews.push(until);
  if (forStep) {
    const reason = "a ConsumerStep's messages woke the pool soon after it stopped";
    return [{ replicas: 1, cause: 'Cooldown', reason }];
  }
  const reason = 'messages came back when the last worker stopped, so it may hold tasks for later';
  return [{ replicas: 1, cause: 'HoldingEtas', reason }];
}

export function watchRebound(
  rebound: Rebound,
  { observation, ownPods, size, demands }: Situation,
  replicas: number,
  holdMs: number,
): Rebound {
  const { now, visibleEtaLimit = 0 } = observation;
  const steps = demands.filter(({ takenByStep }) => takenByStep);
  if (size > 0 && replicas === 0) {
    const mayHoldEtas = visibleEtaLimit === 0 && ownPods.some(({ mute }) => mute);
    return mayHoldEtas || steps.length > 0
      ? { ...rebound, stoppedAt: now, mayHoldEtas }
      : NO_REBOUND;
  }
  if (replicas === 0 || rebound.stoppedAt === undefined) return rebound;
  const stoppedMs = now - rebound.stoppedAt;
  // Tasks that came this often would have kept the pool up.
  const forStep =
    steps.some(({ waiting }) => waiting > 0) && stoppedMs <= Math.max(holdMs, JUST_AFTER_MS);
  if (!forStep && !(rebound.mayHoldEtas && stoppedMs <= JUST_AFTER_MS)) return NO_REBOUND;
  const stayMs = Math.min(2 * Math.max(rebound.stayMs, holdMs / 2), LONGEST_STAY_MS);
  return { forStep, stayMs, until: now + stayMs };
}
