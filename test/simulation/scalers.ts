import type { WorkerFacts } from '../../src/protocol/worker-state.ts';
import { decide } from '../../src/scaling/decide.ts';
import { startHistory } from '../../src/scaling/history.ts';
import type { PodObservation } from '../../src/scaling/observation.ts';
import { observationAt, START } from './fixtures.ts';
import { type Pod, SLOTS_PER_POD } from './pod.ts';
import type { Conditions, Scaler } from './simulate.ts';

/** The real policy with its default settings, knowing nothing at first. */
export function policy(
  { targetWaitSeconds, minReplicas, maxReplicas }: Conditions,
  readEverySeconds = 1,
): Scaler {
  let history = startHistory(undefined, START);
  let read = { time: -Infinity, waiting: 0 };
  return ({ time, replicas, waiting, pods }) => {
    if (time - read.time >= readEverySeconds) read = { time, waiting };
    const observation = observationAt(START + time * 1000, {
      replicas,
      settings: { minReplicas, maxReplicas },
      targetWaitMs: targetWaitSeconds * 1000,
      depth: { ready: read.waiting },
    });
    observation.queues[0]!.reading!.readAt = START + read.time * 1000;
    observation.pods = pods.map((pod) => observe(pod, time));
    const decision = decide(observation, history);
    history = decision.history;
    return decision.replicas;
  };
}

const WORKER = {
  celeryVersion: '5.7.0',
  pool: 'prefork',
  slots: SLOTS_PER_POD,
  queues: ['celery'],
};

function workerOf({ most, slots, capacity }: Pod): WorkerFacts {
  if (most === SLOTS_PER_POD) return WORKER;
  return { ...WORKER, slots: slots.length, capacity: { slots: capacity, limitedBy: 'memory' } };
}

function observe(pod: Pod, time: number): PodObservation {
  const { running, finished, terminating } = pod;
  const now = START + time * 1000;
  const uid = String(pod.id);
  const ready = time >= pod.readyAt;
  const totals = {
    received: finished + running,
    receivedWithEta: 0,
    finished,
    finishedMs: pod.finishedSeconds * 1000,
    handedBack: 0,
  };
  const runningMs = pod.runningSeconds * 1000;
  return {
    uid,
    createdAt: START + pod.createdAt * 1000,
    terminating,
    ready,
    report: {
      receivedAt: now,
      state: {
        version: 1,
        now,
        instance: uid,
        phase: terminating ? 'Draining' : ready ? 'Consuming' : 'Starting',
        worker: ready ? workerOf(pod) : undefined,
        queues: [
          { name: 'celery', running, runningMs, reserved: 0, rateLimited: 0, due: [], totals },
        ],
        problems: [],
        scheduledRuns: [],
      },
    },
  };
}

export interface HpaSettings {
  /** Messages per pod. */
  target: number;
  /** Whether running tasks are in the metric, as with late ack and a count of unacked messages. */
  countsRunning: boolean;
  /** A minute's stabilisation, as the policy has, and no limit on growth. Else the defaults. */
  tuned: boolean;
}

const HPA_SYNC_SECONDS = 15;
const HPA_TOLERANCE = 0.1;

/** The HorizontalPodAutoscaler on a queue's length, taken to and from zero by a 1 s poll. */
export function hpa(
  { target, countsRunning, tuned }: HpaSettings,
  { maxReplicas }: Conditions,
): Scaler {
  const windowSeconds = tuned ? 60 : 300;
  const recommendations: number[] = [];
  let activeAt = -Infinity;
  return ({ time, replicas, waiting, pods }) => {
    let metric = waiting;
    if (countsRunning) for (const pod of pods) metric += pod.running;
    if (metric > 0) activeAt = time;
    if (time - activeAt >= windowSeconds) return 0;
    if (replicas === 0) return 1;
    if (time % HPA_SYNC_SECONDS !== 0) return replicas;

    const tolerated = Math.abs(metric / (target * replicas) - 1) <= HPA_TOLERANCE;
    const recommended = tolerated ? replicas : Math.ceil(metric / target);
    recommendations.push(recommended);
    if (recommendations.length > windowSeconds / HPA_SYNC_SECONDS) recommendations.shift();
    const stabilised = Math.max(recommended, Math.min(replicas, Math.max(...recommendations)));
    const growthLimit = tuned ? Infinity : Math.max(2 * replicas, replicas + 4);
    return Math.max(Math.min(stabilised, growthLimit, maxReplicas), 1);
  };
}
