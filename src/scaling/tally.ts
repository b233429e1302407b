import { capacityOf, countDue, runningIn } from '../protocol/counts.ts';
import type { DueGroup, QueueState, QueueTotals, WorkerState } from '../protocol/worker-state.ts';
import type { PodMemory, PodView } from './pods.ts';

/** What the workers of one queue hold now, and what they have done since the last decision. */
export interface Tally {
  /** On pods that stay. Tasks on a pod that is leaving will end there, and need no slot. */
  running: number;
  ownRunning: number;
  runningMs: number;
  reserved: number;
  rateLimited: number;
  due: DueGroup[];
  /** ETA tasks on this pool's pods. */
  ownDue: number;
  /** Tasks that this pool's pods keep for another release. */
  ownKept: number;
  /** Tasks of any kind on any pod that reports. */
  held: number;
  /** Of the workers that consume from the queue, with those that they could add. */
  slots: number;
  freeSlots: number;
  mutePods: number;

  received: number;
  receivedWithEta: number;
  finished: number;
  finishedMs: number;
  /** Totals of workers first met in mid-life, which tell a runtime but no rate. */
  earlier: { finished: number; finishedMs: number };
  /** The time that slots spent on this queue's tasks, ended or not. */
  busyMs: number;
  /** Slot time that went unused while the broker held a backlog, and tasks done meanwhile. */
  starved: { idleMs: number; finished: number };
  /** ETA and rate-limited tasks of workers that have just left: the broker has them again. */
  leftBehind: number;
}

export interface TallyInput {
  queue: string;
  now: number;
  pods: ReadonlyMap<string, PodView>;
  podsBefore: ReadonlyMap<string, PodMemory>;
  backloggedSince?: number;
}

const ZERO_TOTALS: QueueTotals = {
  received: 0,
  receivedWithEta: 0,
  finished: 0,
  finishedMs: 0,
  handedBack: 0,
};

export function tallyQueue({ queue, now, pods, podsBefore, backloggedSince }: TallyInput): Tally {
  const tally: Tally = {
    running: 0,
    ownRunning: 0,
    runningMs: 0,
    reserved: 0,
    rateLimited: 0,
    due: [],
    ownDue: 0,
    ownKept: 0,
    held: 0,
    slots: 0,
    freeSlots: 0,
    mutePods: 0,
    received: 0,
    receivedWithEta: 0,
    finished: 0,
    finishedMs: 0,
    earlier: { finished: 0, finishedMs: 0 },
    busyMs: 0,
    starved: { idleMs: 0, finished: 0 },
    leftBehind: 0,
  };
  for (const pod of pods.values()) {
    if (pod.mute && pod.own) tally.mutePods += 1;
    addHoldings(tally, pod, queue, now);
    addProgress(tally, pod, queue, backloggedSince);
  }
  for (const [uid, { report, leaving }] of podsBefore) {
    const pod = pods.get(uid);
    if (leaving || (pod && !pod.leaving && pod.baseline !== 'zero')) continue;
    const held = report && stateOf(report.state, queue);
    if (held) tally.leftBehind += held.rateLimited + countDue(held.due);
  }
  return tally;
}

function addHoldings(tally: Tally, pod: PodView, queue: string, now: number): void {
  const { state, report } = pod;
  if (!state || !report) return;
  if (state.phase === 'Consuming' && !pod.leaving && state.worker?.queues.includes(queue)) {
    tally.slots += capacityOf(state.worker);
    tally.freeSlots += Math.max(capacityOf(state.worker) - runningIn(state), 0);
  }
  const held = stateOf(state, queue);
  if (!held) return;
  const due = countDue(held.due);
  tally.held += held.running + held.reserved + held.rateLimited + due + (held.kept ?? 0);
  if (pod.leaving) return;
  tally.running += held.running;
  tally.runningMs += runningMsAt(held, report.receivedAt, now);
  tally.reserved += held.reserved;
  tally.rateLimited += held.rateLimited;
  if (pod.own) {
    tally.ownRunning += held.running;
    tally.ownDue += due;
    tally.ownKept += held.kept ?? 0;
  }
  // A worker starts an ETA task by its own clock.
  const skew = report.receivedAt - state.now;
  for (const { at, count } of held.due) tally.due.push({ at: at + skew, count });
}

function addProgress(tally: Tally, pod: PodView, queue: string, backloggedSince?: number): void {
  const { report, baseline } = pod;
  const held = report && stateOf(report.state, queue);
  if (!held) return;
  if (!baseline) {
    tally.earlier.finished += held.totals.finished;
    tally.earlier.finishedMs += held.totals.finishedMs;
    return;
  }
  const before = baseline === 'zero' ? undefined : stateOf(baseline.state, queue);
  const grown = (total: keyof QueueTotals): number =>
    Math.max(held.totals[total] - (before?.totals ?? ZERO_TOTALS)[total], 0);
  tally.received += grown('received');
  tally.receivedWithEta += grown('receivedWithEta');
  tally.finished += grown('finished');
  tally.finishedMs += grown('finishedMs');
  tally.busyMs += Math.max(grown('finishedMs') + held.runningMs - (before?.runningMs ?? 0), 0);

  if (baseline === 'zero' || backloggedSince === undefined) return;
  const [from, to] = [baseline.state, report.state];
  const consuming = from.phase === 'Consuming' && to.phase === 'Consuming';
  if (!consuming || !to.worker || baseline.receivedAt < backloggedSince) return;
  // A slot that the container has no room to use is not idle for want of a task.
  const offeredMs =
    Math.min(to.worker.slots, capacityOf(to.worker)) * Math.max(to.now - from.now, 0);
  tally.starved.idleMs += offeredMs - (sumOver(to, busyMsOf) - sumOver(from, busyMsOf));
  tally.starved.finished += sumOver(to, finishedOf) - sumOver(from, finishedOf);
}

const busyMsOf = (held: QueueState): number => held.totals.finishedMs + held.runningMs;
const finishedOf = (held: QueueState): number => held.totals.finished;

function sumOver(state: WorkerState, valueOf: (held: QueueState) => number): number {
  let sum = 0;
  for (const held of state.queues) sum += valueOf(held);
  return sum;
}

export function runningMsAt(held: QueueState, receivedAt: number, now: number): number {
  return held.runningMs + held.running * Math.max(now - receivedAt, 0);
}

export function stateOf(state: WorkerState, queue: string): QueueState | undefined {
  return state.queues.find(({ name }) => name === queue);
}
