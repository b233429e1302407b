import { EMPTY_DEPTH, type QueueDepth } from '../../src/protocol/queue-depth.ts';
import type {
  QueueState,
  QueueTotals,
  SlotCapacity,
  WorkerPhase,
} from '../../src/protocol/worker-state.ts';
import { type Decision, decide } from '../../src/scaling/decide.ts';
import { type History, type Learned, startHistory } from '../../src/scaling/history.ts';
import type {
  Observation,
  Peer,
  PodObservation,
  ScalingSettings,
} from '../../src/scaling/observation.ts';

/** A Monday, at noon in UTC. */
export const START = Date.UTC(2027, 0, 4, 12);

export const DEFAULT_SETTINGS: ScalingSettings = {
  minReplicas: 0,
  maxReplicas: 10,
  scaleDownAfterMs: 60_000,
  paused: false,
  windows: [],
};

export interface PodSketch extends Partial<Omit<QueueState, 'totals'>> {
  uid?: string;
  totals?: Partial<QueueTotals>;
  phase?: WorkerPhase;
  capacity?: SlotCapacity;
  terminating?: boolean;
  ready?: boolean;
  createdAt?: number;
  /** How old its report is. 'never' for a pod that has sent none. */
  reportAge?: number | 'never';
  unreachable?: boolean;
}

export function podAt(now: number, sketch: PodSketch, fallbackUid: string): PodObservation {
  const {
    uid = fallbackUid,
    phase = 'Consuming',
    terminating = false,
    ready = phase !== 'Starting',
    createdAt = START,
    reportAge = 0,
    unreachable,
    totals,
    capacity,
    ...held
  } = sketch;
  const pod = { uid, createdAt, terminating, ready, unreachable };
  if (reportAge === 'never') return pod;
  const queue: QueueState = {
    name: 'celery',
    running: 0,
    runningMs: 0,
    reserved: 0,
    rateLimited: 0,
    due: [],
    ...held,
    totals: {
      received: 0,
      receivedWithEta: 0,
      finished: 0,
      finishedMs: 0,
      handedBack: 0,
      ...totals,
    },
  };
  const spoken = phase !== 'Starting' && phase !== 'NoProbe';
  const worker = {
    celeryVersion: '5.7.0',
    pool: 'prefork',
    slots: 4,
    capacity,
    queues: [queue.name],
  };
  return {
    ...pod,
    report: {
      receivedAt: now - reportAge,
      state: {
        version: 1,
        now: now - reportAge,
        instance: uid,
        phase,
        ...(spoken && { worker }),
        queues: spoken ? [queue] : [],
        problems: [],
        scheduledRuns: [],
      },
    },
  };
}

export interface Sketch extends Partial<Omit<Observation, 'now' | 'settings' | 'pods'>> {
  settings?: Partial<ScalingSettings>;
  pods?: PodSketch[];
  depth?: Partial<QueueDepth> | 'unknown';
  readingAge?: number;
  targetWaitMs?: number;
  peers?: Peer[];
  takenByStep?: boolean;
}

/** A pool of four slots a pod on one queue, with whatever the sketch changes. */
export function observationAt(now: number, sketch: Sketch): Observation {
  const {
    settings,
    pods = [],
    depth,
    readingAge = 0,
    targetWaitMs = 30_000,
    peers = [],
    takenByStep,
    ...rest
  } = sketch;
  const reading =
    depth === 'unknown'
      ? undefined
      : { depth: { ...EMPTY_DEPTH, ...depth }, readAt: now - readingAge };
  return {
    now,
    pool: 'shop',
    settings: { ...DEFAULT_SETTINGS, ...settings },
    replicas: pods.filter((pod) => !pod.terminating).length,
    slotsPerReplica: 4,
    expectsReports: true,
    learningQueues: false,
    pods: pods.map((pod, i) => podAt(now, pod, `pod-${i}`)),
    queues: [{ name: 'celery', targetWaitMs, reading, peers, takenByStep }],
    ...rest,
  };
}

/** Plays the controller: it keeps the history, applies each size, and comes back at reviewAt. */
export class ScriptedPool {
  now = START;
  last?: Decision;
  /** Every size that it has had, without repeats. */
  readonly sizes: number[] = [];
  #history: History;
  readonly #base: Sketch;

  constructor(base: Sketch = {}, learned?: Learned) {
    this.#base = base;
    this.#history = startHistory(learned, START);
  }

  /** Shows it a state, after some time in which it was not asked. */
  see(sketch: Sketch = {}, afterMs = 0): Decision {
    this.now += afterMs;
    const applied = this.last && { replicas: this.last.replicas };
    const observation = observationAt(this.now, { ...this.#base, ...applied, ...sketch });
    this.last = decide(observation, this.#history);
    this.#history = this.last.history;
    if (this.sizes.at(-1) !== this.last.replicas) this.sizes.push(this.last.replicas);
    return this.last;
  }

  /** Shows it a state that then lasts, asking again only when it says to. */
  stay(sketch: Sketch | ((elapsedMs: number) => Sketch), durationMs: number): Decision {
    const from = this.now;
    const at = (time: number) => (typeof sketch === 'function' ? sketch(time - from) : sketch);
    let decision = this.see(at(from));
    while (decision.reviewAt !== undefined && decision.reviewAt <= from + durationMs) {
      decision = this.see(at(decision.reviewAt), decision.reviewAt - this.now);
    }
    this.now = from + durationMs;
    return decision;
  }
}

export function times<T>(count: number, item: T): T[] {
  return Array.from({ length: count }, () => item);
}

export function knownRuntime(runtimeSeconds: number, startSeconds = 5): Learned {
  return { startSeconds, queues: [{ name: 'celery', runtimeSeconds }] };
}
