import { formatDuration } from '../time/duration.ts';
import { type Average, blend, mean } from './average.ts';
import { type Capacity, capacityIn } from './capacity.ts';
import { busyClaim, doubtClaims, standingClaims } from './claims.ts';
import { type Demand, demandOf, type Need } from './demand.ts';
import type { History } from './history.ts';
import type { Observation } from './observation.ts';
import { overdueAt, overduePatienceMs, type WaitWatch, watchWait } from './overdue.ts';
import { type PodView, viewPods } from './pods.ts';
import { newQueueMemory } from './queue-memory.ts';
import {
  type Cause,
  type Claim,
  countPods,
  describeAbsorption,
  describePartitions,
  describeWork,
} from './reasons.ts';
import { NO_REBOUND, reboundClaims, watchRebound } from './rebound.ts';
import type { Situation } from './situation.ts';
import { addHold, liveHolds, type Rise, settle, SETTLE_MS } from './stabilise.ts';
import { viewWindows } from './windows.ts';

export type { Cause } from './reasons.ts';

export interface Decision {
  replicas: number;
  /** In plain words, for status and Events. It holds no text from a pod. */
  reason: string;
  cause: Cause;
  history: History;
  /** The queues whose tasks have waited far past their target, though the pool could be larger. */
  overdue: string[];
  capacity?: Capacity;
  /** When the answer may change with no new observation. Absent when it cannot. */
  reviewAt?: number;
}

/** Until a start has been timed. */
const ASSUMED_START_MS = 10_000;
/** While there is work, rates fade and tasks age without anything being reported. */
const BUSY_REVIEW_MS = 1000;
const SOONEST_REVIEW_MS = 100;

/** The size that a pool should have now, and why. Pure: it changes neither argument. */
export function decide(observation: Observation, history: History): Decision {
  const { now, settings } = observation;
  const { situation, remembered, dueTimes } = assess(observation, history);
  const decision = decideSize(situation, remembered, history);
  const isFull =
    decision.replicas > 0 && decision.replicas >= (settings.fixedReplicas ?? settings.maxReplicas);
  const times = isFull ? [] : [...dueTimes];
  return {
    ...decision,
    capacity: situation.capacity,
    overdue: times.flatMap(([queue, at]) => (at <= now ? queue : [])),
    reviewAt: earliest(now, [
      decision.reviewAt,
      ...times.map(([, at]) => (at > now ? at : undefined)),
    ]),
  };
}

function decideSize(
  situation: Situation,
  remembered: History,
  history: History,
): Omit<Decision, 'overdue'> {
  const { observation } = situation;
  const { now, settings } = observation;
  const pinned = pinnedClaim(observation);
  if (pinned) {
    const { replicas } = pinned;
    return { ...pinned, history: { ...remembered, size: replicas, holds: [{ replicas }] } };
  }

  const { work, rise } = workClaim(situation, history.rise);
  const lasting = [
    ...doubtClaims(situation),
    work,
    ...standingClaims(situation),
    ...reboundClaims(history.rebound, situation),
  ];
  const busy = busyClaim(situation);
  // With no past to go by, the present size is taken to have been needed until now.
  const past = history.size === undefined ? [{ replicas: observation.replicas }] : history.holds;
  // A message on its way from the broker to a worker can be missed by both for a moment.
  const holdMs = Math.max(settings.scaleDownAfterMs, SETTLE_MS);
  const holds = liveHolds(past, now, holdMs);
  const cooldown: Claim = {
    replicas: holds[0]?.replicas ?? 0,
    cause: 'Cooldown',
    reason: `${work.reason}; a surplus must last ${formatDuration(settings.scaleDownAfterMs)}`,
  };
  const winner = largest([...lasting, busy.claim, cooldown]);
  const replicas = Math.min(winner.replicas, settings.maxReplicas);
  const needed = Math.min(Math.max(largest(lasting).replicas, busy.longTaskPods), replicas);
  const nextHolds = addHold(holds, needed);

  const rebound = watchRebound(history.rebound, situation, replicas, holdMs);

  const holdEnd = nextHolds[0]?.until;
  return {
    replicas,
    ...explain(winner, situation),
    history: { ...remembered, size: replicas, holds: nextHolds, rise, rebound },
    reviewAt: earliest(now, [
      ...situation.reviews,
      rise && rise.since + SETTLE_MS,
      holdEnd === undefined ? undefined : holdEnd + holdMs,
    ]),
  };
}

/** Takes in the observation: what it means, and what to remember of it. */
function assess(
  observation: Observation,
  history: History,
): { situation: Situation; remembered: History; dueTimes: Map<string, number> } {
  const { now, queues, settings } = observation;
  const pods = viewPods(observation, history.pods);
  const ownPods = [...pods.values()].filter(({ own }) => own);
  const capacity = capacityIn(ownPods.flatMap(({ state, leaving }) => (!leaving && state) || []));
  const starts = learnStarts(history.startMs, ownPods);
  const startMs = mean(starts) ?? ASSUMED_START_MS;
  const elapsedMs = Math.max(now - history.at, 0);
  // It shrinks no faster than time passes, or a quick start would take back the pod that made it.
  const leadMs = Math.max(1.5 * startMs + 5000, (history.leadMs ?? 0) - elapsedMs);
  const slotsPerPod = Math.max(capacity?.perPod ?? observation.slotsPerReplica, 1);
  const perReplica = Math.max(settings.tasksPerReplica ?? slotsPerPod, 1);
  const context = {
    observation,
    elapsedMs,
    startMs,
    leadMs,
    perReplica,
    pods,
    podsBefore: history.pods,
  };

  // While a new template's queues are being learned, the old ones' figures may yet be of use.
  const memories = new Map(queues.length === 0 ? history.queues : []);
  const reviews: number[] = [];
  const waits = new Map<string, WaitWatch>();
  const dueTimes = new Map<string, number>();
  const demands = queues.map((queue) => {
    const demand = demandOf(queue, history.queues.get(queue.name) ?? newQueueMemory(now), context);
    memories.set(queue.name, demand.memory);
    if (demand.lively) reviews.push(now + BUSY_REVIEW_MS);
    if (demand.nextDueAt !== undefined) reviews.push(demand.nextDueAt - leadMs);
    const patienceMs = overduePatienceMs(queue.targetWaitMs, startMs);
    const wait = watchWait(history.waits.get(queue.name), demand, now, patienceMs);
    waits.set(queue.name, wait);
    const dueAt = overdueAt(wait, patienceMs);
    // No more pods would help a queue that has one for each partition.
    const isFed = demand.partitions !== undefined && observation.replicas >= demand.partitions;
    if (dueAt !== undefined && !isFed) dueTimes.set(queue.name, dueAt);
    return demand;
  });
  const depthUnknownSince = demands.every(({ known }) => known)
    ? undefined
    : Math.min(history.depthUnknownSince ?? now, now);
  const windows = viewWindows(settings.windows, history.windows, now);
  const size = history.size ?? observation.replicas;
  return {
    situation: {
      observation,
      size,
      leadMs,
      ownPods,
      capacity,
      slotsPerPod,
      perReplica,
      demands,
      windows,
      depthUnknownSince,
      reviews,
    },
    remembered: {
      at: now,
      holds: [],
      rebound: NO_REBOUND,
      depthUnknownSince,
      leadMs,
      startMs: starts,
      pods,
      queues: memories,
      waits,
      windows,
    },
    dueTimes,
  };
}

function learnStarts(starts: Average, pods: PodView[]): Average {
  let learned = starts;
  for (const { startedInMs } of pods) {
    if (startedInMs !== undefined) learned = blend(learned, 0.8, startedInMs, 1);
  }
  return learned;
}

function pinnedClaim({ settings, replicas }: Observation): Claim | undefined {
  if (settings.fixedReplicas !== undefined) {
    return { replicas: settings.fixedReplicas, cause: 'Fixed', reason: 'fixed by spec.replicas' };
  }
  return settings.paused ? { replicas, cause: 'Paused', reason: 'scaling is paused' } : undefined;
}

function workClaim(
  { observation, demands, size, ownPods, capacity, perReplica }: Situation,
  earlierRise: Rise | undefined,
): { work: Claim; rise?: Rise } {
  const { now, settings, queues } = observation;
  const replicasFor = (need: keyof Need): number =>
    Math.max(Math.ceil(total(demands, need) / perReplica - 1e-9), 0);
  const wanted = replicasFor('wanted');
  const useful = Math.min(replicasFor('useful'), size);

  // Only a worker can make a count wrong, so a pool without one grows at once.
  const working = ownPods.some(({ state }) => state?.worker) || size >= settings.maxReplicas;
  const certain = working ? replicasFor('certain') : wanted;
  const readAt = Math.min(...queues.map(({ reading }) => reading?.readAt ?? Infinity));
  const settled = settle(earlierRise, {
    wanted: Math.min(wanted, settings.maxReplicas),
    size: Math.max(size, certain),
    now,
    readAt,
  });
  const granted = Math.max(certain, settled.replicas, useful, Math.min(wanted, Math.max(size, 1)));
  const work = describeWork(demands);
  const goesByCapacity = capacity && work !== 'no work' && settings.tasksPerReplica === undefined;
  const replicas = Math.min(granted, settings.maxReplicas);
  const reason = goesByCapacity ? `${work}; ${describeAbsorption(capacity, replicas)}` : work;
  return {
    work: {
      replicas: granted >= settings.maxReplicas ? Math.max(granted, wanted) : granted,
      cause: reason === 'no work' && granted === 0 ? 'Idle' : 'Work',
      reason:
        reason === 'no work' && granted > 0
          ? 'tasks are taken as they come'
          : reason + describePartitions(demands),
    },
    rise: settled.rise,
  };
}

function total(demands: Demand[], need: keyof Need): number {
  return demands.reduce((sum, demand) => sum + demand[need], 0);
}

/** Of equal claims, the first. */
function largest(claims: Claim[]): Claim {
  return claims.reduce((best, claim) => (claim.replicas > best.replicas ? claim : best));
}

function explain(winner: Claim, { observation, ownPods }: Situation): Omit<Claim, 'replicas'> {
  const { now, settings, expectsReports } = observation;
  let { cause, reason } = winner;
  if (winner.replicas > settings.maxReplicas) {
    cause = 'Maximum';
    reason += '; held to maxReplicas';
  }
  const ignored = ownPods.filter(({ mute, doubtUntil = now }) => mute && doubtUntil <= now).length;
  if (expectsReports && ignored > 0) {
    reason += `; no report from ${countPods(ignored)}, so going by queue depth alone`;
  }
  return { cause, reason };
}

function earliest(now: number, times: (number | undefined)[]): number | undefined {
  let first = Infinity;
  for (const time of times) if (time !== undefined && time < first) first = time;
  if (first === Infinity) return undefined;
  return first > now ? Math.ceil(first) : now + SOONEST_REVIEW_MS;
}
