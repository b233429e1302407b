import { countDue } from '../protocol/counts.ts';
import { EMPTY_DEPTH, type QueueDepth } from '../protocol/queue-depth.ts';
import type { DueGroup } from '../protocol/worker-state.ts';
import { mean } from './average.ts';
import { isRateLimited, runnable, watchDeferral } from './deferral.ts';
import type { Observation, QueueObservation } from './observation.ts';
import type { PodMemory, PodView } from './pods.ts';
import { learn, type QueueMemory } from './queue-memory.ts';
import { shareOf } from './sharing.ts';
import { clearingTimeMs, type Service, slotsForBacklog, slotsForLoad } from './staffing.ts';
import { type Tally, tallyQueue } from './tally.ts';

const READING_STALE_MS = 15_000;
/** A worker that is slower than this between tasks is held up by something other than its load. */
const LONGEST_OVERHEAD_MS = 25;

export interface DemandContext {
  observation: Observation;
  elapsedMs: number;
  startMs: number;
  /** How long before a task is due its pod is ordered. */
  leadMs: number;
  /** The slots, or tasks, that one pod is sized for. */
  perReplica: number;
  pods: ReadonlyMap<string, PodView>;
  podsBefore: ReadonlyMap<string, PodMemory>;
}

/** In slots, or in tasks under tasksPerReplica. */
export interface Need {
  /** What the work calls for, even if a message on the move was counted twice. */
  certain: number;
  /** What the work calls for as counted. */
  wanted: number;
  /** What is worth keeping if it is there already. */
  useful: number;
}

/** Why a queue needs a worker, though it has nothing for a slot. */
export type Errand = 'Stranded' | 'RateLimited' | 'SortingEtas' | 'HoldingEtas' | 'KeepingUnknown';

/** What one queue asks of this pool. */
export interface Demand extends Need {
  known: boolean;
  waiting: number;
  running: number;
  dueSoon: number;
  /** Since the last decision. */
  finished: number;
  /** `finished` misses nothing: every ready pod reports, and the messages are tasks. */
  countsAll: boolean;
  takenByStep: boolean;
  runtimeMs?: number;
  errand?: Errand;
  /** Set when the work calls for more pods than the queue has partitions to feed. */
  partitions?: number;
  /** Whether this pool is the one to start a worker for the queue. */
  first: boolean;
  shared: boolean;
  /** The need can change with time alone, so the pool must be reviewed without a new report. */
  lively: boolean;
  nextDueAt?: number;
  memory: QueueMemory;
}

interface Work {
  waiting: number;
  running: number;
  soon: Soon;
}

interface Soon {
  count: number;
  lastInMs: number;
  /** The earliest time among the rest. */
  nextAt?: number;
}

export function demandOf(
  queue: QueueObservation,
  before: QueueMemory,
  context: DemandContext,
): Demand {
  const { observation, elapsedMs, startMs, pods, podsBefore } = context;
  const { now } = observation;
  const { name, reading, targetWaitMs, takenByStep = false } = queue;
  const known =
    reading !== undefined && now - reading.readAt <= READING_STALE_MS + (reading.intervalMs ?? 0);
  const { backloggedSince } = before;
  const tally = tallyQueue({ queue: name, now, pods, podsBefore, backloggedSince });
  const depth = withoutStaleSample(known ? reading.depth : EMPTY_DEPTH, tally, observation);
  const deferral = watchDeferral(before.deferral, tally, { now, elapsedMs, startMs });
  const ready = runnable(depth, deferral, tally, now);
  const waiting = ready + tally.reserved;
  const memory = learn(before, {
    now,
    elapsedMs,
    targetWaitMs,
    tally,
    waiting: known ? waiting : undefined,
    deferral,
  });

  // Redis's unacked messages are the only trace of what a mute pod is doing.
  const unreported = Math.min(
    Math.max(depth.unacked - tally.held, 0),
    tally.mutePods * observation.slotsPerReplica,
  );
  const soon = dueSoon([...depth.due, ...tally.due], now, context.leadMs);
  const work = { waiting, running: tally.running + unreported, soon };
  // The broker and the workers are read at different moments, and a free slot is about to be used.
  const surelyWaiting = tally.freeSlots > 0 ? 0 : Math.max(ready - tally.running, 0);
  const service = takenByStep ? undefined : serviceOf(queue, memory, tally, context);
  let need: NeedAndMemory;
  if (service) need = needForTarget(work, surelyWaiting, service, memory, now);
  else if (takenByStep && observation.settings.tasksPerReplica === undefined)
    need = needOfStep(work);
  else need = needPerTask(work, surelyWaiting);

  const setAside = depth.ready - ready;
  const unsortedSince =
    setAside + depth.probablyDeferred > 0 ? (before.unsortedSince ?? now) : undefined;
  const learned = { ...memory, clearing: need.clearing, unsortedSince };

  const share = shareOf(queue, observation, startMs);
  // Tasks that run in another pool cannot move here.
  const withinReach = waiting + soon.count + tally.ownRunning + unreported;
  // Short tasks can come and go between two reports.
  const active = waiting + work.running + soon.count + tally.finished > 0;
  const first = share(1) > 0;
  const mostFed = (depth.partitions ?? Infinity) * context.perReplica;
  const fed = (amount: number): number => share(Math.min(amount, mostFed));
  return {
    certain: Math.min(fed(need.certain), withinReach),
    wanted: Math.min(fed(need.wanted), withinReach),
    useful: fed(Math.max(need.useful, active ? 1 : 0)),
    partitions: need.wanted > mostFed ? depth.partitions : undefined,
    known,
    waiting,
    running: work.running,
    dueSoon: soon.count,
    finished: tally.finished,
    countsAll: tally.mutePods === 0 && !takenByStep,
    takenByStep,
    runtimeMs: service && mean(memory.runtimeMs),
    errand: errandOf(depth, setAside, tally, learned, first, observation),
    first,
    shared: queue.peers.length > 0,
    lively: active || depth.ready + depth.probablyDeferred > 0,
    nextDueAt: soon.nextAt,
    memory: learned,
  };
}

/** A sample of a queue's head keeps a pool at one pod, to sort the rest out. A full worker cannot. */
function withoutStaleSample(
  depth: QueueDepth,
  tally: Tally,
  { visibleEtaLimit }: DemandContext['observation'],
): QueueDepth {
  const isSample = depth.probablyDeferred > 0 && !visibleEtaLimit;
  if (!isSample || tally.slots === 0 || tally.freeSlots > 0) return depth;
  return { ...depth, ready: depth.ready + depth.probablyDeferred, probablyDeferred: 0 };
}

function dueSoon(groups: DueGroup[], now: number, leadMs: number): Soon {
  const soon: Soon = { count: 0, lastInMs: 0 };
  for (const { at, count } of groups) {
    if (at - now > leadMs) {
      soon.nextAt = Math.min(soon.nextAt ?? at, at);
    } else {
      soon.count += count;
      soon.lastInMs = Math.max(soon.lastInMs, at - now);
    }
  }
  return soon;
}

/** Absent when tasks are simply counted: by choice, or for want of a runtime to go by. */
function serviceOf(
  { targetWaitMs }: QueueObservation,
  memory: QueueMemory,
  tally: Tally,
  { observation, startMs }: DemandContext,
): (Service & { recentCostMs: number }) | undefined {
  const { now, settings, slotsPerReplica, expectsReports } = observation;
  const runtimeMs = mean(memory.runtimeMs);
  const blind = !expectsReports || (tally.mutePods > 0 && tally.slots === 0);
  const stalled = now - memory.progressAt >= clearingTimeMs(targetWaitMs, startMs);
  if (settings.tasksPerReplica !== undefined || runtimeMs === undefined || blind || stalled) {
    return undefined;
  }
  const overheadMs = Math.min(
    Math.max(mean(memory.overheadMs) ?? 0, 0),
    LONGEST_OVERHEAD_MS * slotsPerReplica,
  );
  // Each overstates the runtime at times (the age under a heavy tail, the pace when many tasks
  // start together), but both are high only when tasks really have become slower.
  const ageMs = tally.running > 0 ? tally.runningMs / tally.running : 0;
  const recentMs = Math.min(ageMs, mean(memory.paceMs) ?? Infinity);
  return {
    costMs: runtimeMs + overheadMs,
    recentCostMs: Math.max(runtimeMs, recentMs) + overheadMs,
    targetWaitMs,
    startMs,
  };
}

type NeedAndMemory = Need & Pick<QueueMemory, 'clearing'>;

function needPerTask({ waiting, running, soon }: Work, surelyWaiting: number): NeedAndMemory {
  const wanted = waiting + running + soon.count;
  return { certain: surelyWaiting > 0 ? surelyWaiting + running : 0, wanted, useful: wanted };
}

/** No runtime will ever be known, and a slot for each message would keep the pool at its maximum. */
function needOfStep({ waiting }: Work): Need {
  const one = Math.min(waiting, 1);
  return { certain: 0, wanted: one, useful: one };
}

function needForTarget(
  { waiting, running, soon }: Work,
  surelyWaiting: number,
  service: Service & { recentCostMs: number },
  memory: QueueMemory,
  now: number,
): NeedAndMemory {
  const outstanding = waiting + running + soon.count;
  if (outstanding === 0) return { certain: 0, wanted: 0, useful: 0 };
  const load = (mean(memory.arrivals) ?? 0) * service.costMs;
  const { growTo, spare } = slotsForLoad(load, service);
  const recent = { ...service, costMs: service.recentCostMs };
  const backlog = Math.max(
    slotsForBacklog(waiting, recent),
    slotsForBacklog(waiting + soon.count, recent, soon.lastInMs),
  );
  const wanted = Math.min(Math.max(growTo, backlog, 1), outstanding);
  const certain = Math.min(Math.max(slotsForBacklog(surelyWaiting, recent), 1), surelyWaiting);

  // Sizing afresh for what is left of a backlog would put its end off again and again.
  const promised = memory.clearing;
  const clearing =
    promised && waiting > 0 && now < promised.until && promised.slots >= backlog
      ? promised
      : { slots: backlog, until: now + service.targetWaitMs };
  const useful = Math.max(
    wanted,
    Math.min(clearing.slots, outstanding),
    Math.min(load, outstanding) + spare,
  );
  return { certain, wanted, useful, clearing };
}

/** The scan of a queue's ETAs starts over when a worker hands tasks back, and takes this long. */
const READER_PATIENCE_MS = 10_000;

function errandOf(
  depth: QueueDepth,
  setAside: number,
  tally: Tally,
  memory: QueueMemory,
  first: boolean,
  { now, replicas, visibleEtaLimit = 0 }: Observation,
): Errand | undefined {
  if (first) {
    if (depth.stranded > 0) return 'Stranded';
    if (tally.rateLimited > 0) return 'RateLimited';
    if (setAside > 0 && isRateLimited(memory.deferral, now)) return 'RateLimited';
    const readerCan = depth.ready + depth.probablyDeferred + countDue(depth.due) <= visibleEtaLimit;
    const unsortedMs = now - (memory.unsortedSince ?? Infinity);
    // A worker that is stopped halfway hands back all that it has taken, and may never get to a
    // task that is due behind them.
    const canWait = readerCan && replicas === 0;
    if (unsortedMs >= (canWait ? READER_PATIENCE_MS : 0)) return 'SortingEtas';
  }
  // In the broker they would look like work, and wake the pool again and again.
  if (tally.ownKept > 0) return 'KeepingUnknown';
  // Handed back unseen, they would look like work and wake the pool again.
  const unseen = countDue(tally.due) + countDue(depth.due) > visibleEtaLimit;
  return tally.ownDue > 0 && unseen ? 'HoldingEtas' : undefined;
}
