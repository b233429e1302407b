// The reasons to have pods other than the amount of work.

import { runningIn } from '../protocol/counts.ts';
import { type Claim, countPods, describeWork, ERRAND_REASONS } from './reasons.ts';
import type { Situation } from './situation.ts';
import { runningMsAt } from './tally.ts';

/** So that neither a blip nor the operator's own start wakes every pool that is at zero. */
const FALLBACK_AFTER_MS = 10_000;

export function standingClaims(situation: Situation): Claim[] {
  const { observation, demands, windows, leadMs, reviews } = situation;
  const { settings, learningQueues, nextScheduledAt } = observation;
  const claims: Claim[] = [];
  claims.push({ replicas: settings.minReplicas, cause: 'Minimum', reason: 'at minReplicas' });
  for (const { window, open, until } of windows) {
    reviews.push(until);
    if (!open) continue;
    const reason = `the window ${JSON.stringify(window.name)} is open`;
    claims.push({ replicas: window.minReplicas, cause: 'Window', reason });
  }
  for (const { errand } of demands) {
    if (errand) claims.push({ replicas: 1, cause: errand, reason: ERRAND_REASONS[errand] });
  }
  if (learningQueues) {
    const reason = 'one worker is needed to learn which queues it takes';
    claims.push({ replicas: 1, cause: 'LearningQueues', reason });
  }
  if (observation.tryingTemplate) {
    const reason = 'one pod is needed to see that the template works';
    claims.push({ replicas: 1, cause: 'TryingTemplate', reason });
  }
  if (nextScheduledAt !== undefined && demands.some(({ first }) => first)) {
    if (nextScheduledAt - leadMs > observation.now) reviews.push(nextScheduledAt - leadMs);
    else claims.push({ replicas: 1, cause: 'Scheduled', reason: 'a schedule is about to send' });
  }
  return claims;
}

/** A pool keeps its size while a depth or a pod's report is missing, since there may be work. */
export function doubtClaims(situation: Situation): Claim[] {
  const { observation, ownPods, depthUnknownSince, reviews } = situation;
  const { now, settings } = observation;
  const size = Math.max(situation.size, observation.replicas);
  const claims: Claim[] = [];
  if (depthUnknownSince !== undefined) {
    const fallbackAt = depthUnknownSince + FALLBACK_AFTER_MS;
    if (now < fallbackAt) reviews.push(fallbackAt);
    const floor = now < fallbackAt ? 0 : (settings.fallbackReplicas ?? 1);
    claims.push({
      replicas: Math.max(size, floor),
      cause: 'DepthUnknown',
      reason: 'the depth of a queue is unknown',
    });
  }
  const doubts = ownPods.map(({ doubtUntil = now }) => doubtUntil).filter((until) => until > now);
  if (doubts.length > 0) {
    reviews.push(Math.min(...doubts));
    const reason = `waiting for a report from ${countPods(doubts.length)}`;
    claims.push({ replicas: size, cause: 'WorkersUnknown', reason });
  }
  return claims;
}

/**
 * Running tasks keep their slots, and a long one keeps its whole pod: draining that pod would
 * save nothing until the task ends, and would put a deadline on it. Under steady traffic every
 * pod has some short task, so those do not count, or the pool could never shrink.
 */
export function busyClaim(situation: Situation): { claim: Claim; longTaskPods: number } {
  const { observation, ownPods, demands, size, slotsPerPod } = situation;
  const { now, settings } = observation;
  // A task that began as the surplus did is still a little younger than scaleDownAfter.
  const longMs = settings.scaleDownAfterMs / 2;
  let running = 0;
  let longTaskPods = 0;
  for (const { state, report, leaving } of ownPods) {
    if (!state || !report || leaving) continue;
    running += runningIn(state);
    const hasLongTask = state.queues.some(
      (held) =>
        held.running > 0 && runningMsAt(held, report.receivedAt, now) >= held.running * longMs,
    );
    if (hasLongTask) longTaskPods += 1;
  }
  const needed = Math.max(0, Math.ceil(running / slotsPerPod - 1e-9), longTaskPods);
  const replicas = Math.min(needed, size);
  return {
    claim: { replicas, cause: 'Busy', reason: `${describeWork(demands)}; busy pods stay` },
    longTaskPods,
  };
}
