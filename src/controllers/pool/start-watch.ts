import type { WorkerPod } from '../../fleet/cache/worker-pod.ts';
import type { WorkerReports } from '../../fleet/workers/reports.ts';
import type { Warning } from '../../reasons/warning.ts';
import type { Context } from '../context.ts';
import { isLost } from './out-of-service.ts';
import { ASK_AGAIN_MS, PodEvents } from './pod-events.ts';

/** Longer than an ordinary start, and short enough to be told within two minutes. */
export const START_PATIENCE_MS = 90_000;
/** As a Deployment's progress deadline, which does not run for a rollout that began at zero. */
export const GIVE_UP_AFTER_MS = 600_000;

const NODE_PATIENCE_MS = 180_000;

export interface StartFailure extends Warning {
  /** Of the pod's spec. Absent for pods that do not exist. */
  specHash?: string;
  /** The pool's pods usually take this long. */
  isUsual?: boolean;
  /** A node autoscaler may yet make room for it. */
  awaitsNode?: boolean;
  /** It has gone on for too long to be called progress. */
  isHopeless: boolean;
}

export interface Starts {
  /** All that the pool has, with those that are going or have ended. */
  pods: WorkerPod[];
  /** As the Deployment has it. */
  wanted: number;
  specHash?: string;
  /** Its strategy is Recreate. */
  recreates: boolean;
  usualStartMs?: number;
  /** Where the pool states how long its app may take. */
  startTimeoutMs?: number;
}

/** Finds out why one pool has fewer ready pods than it wants. */
export class StartWatch {
  readonly #context: Context;
  readonly #reports: WorkerReports;
  readonly #events: PodEvents;
  /** Since when pods have been lacking, with none gained. It sees what no single pod shows. */
  #short?: { since: number; ready: number };

  /** `wereMissing` is what status says, so that a new leader does not take that back first. */
  constructor(context: Context, reports: WorkerReports, wereMissing: boolean) {
    this.#context = context;
    this.#reports = reports;
    this.#events = new PodEvents(context);
    if (wereMissing)
      this.#short = { since: context.clock.now() - START_PATIENCE_MS, ready: Infinity };
  }

  async review(starts: Starts): Promise<{ startFailure?: StartFailure; reviewAt?: number }> {
    const now = this.#context.clock.now();
    const staying = starts.pods.filter((pod) => !pod.terminating && !pod.ended);
    const ready = staying.filter((pod) => !pod.unready).length;
    const since = this.#short && ready <= this.#short.ready ? this.#short.since : now;
    this.#short = ready < starts.wanted ? { since, ready } : undefined;

    // The present template first, and always the same pod, so that the message holds still.
    const rank = ({ specHash, metadata }: WorkerPod): string =>
      `${specHash === starts.specHash ? 0 : 1} ${metadata.creationTimestamp} ${metadata.name}`;
    const suspects = starts.wanted > 0 ? staying.filter((pod) => pod.unready || pod.failure) : [];
    suspects.sort((a, b) => (rank(a) < rank(b) ? -1 : 1));
    const startFailure =
      (await this.#podFailure(suspects, starts, now)) ?? this.#shortage(starts, staying, now);
    if (startFailure) return { startFailure, reviewAt: now + ASK_AGAIN_MS };
    const waits = [
      this.#short?.since,
      ...suspects.map((pod) => (pod.nodeLost ? undefined : pod.unready?.since)),
    ];
    const first = Math.min(...waits.map((time) => time ?? Infinity));
    return {
      reviewAt: first === Infinity ? undefined : Math.max(first + START_PATIENCE_MS, now + 1000),
    };
  }

  async #podFailure(
    suspects: WorkerPod[],
    { usualStartMs = 0, startTimeoutMs = 0 }: Starts,
    now: number,
  ): Promise<StartFailure | undefined> {
    const waitedMs = (pod: WorkerPod): number => now - (pod.unready?.since ?? now);
    const about = (pod: WorkerPod, { reason, message }: Warning): StartFailure => ({
      reason,
      message: `Pod ${pod.metadata.name}: ${message}`,
      specHash: pod.specHash,
      awaitsNode: reason === 'Unschedulable' && waitedMs(pod) < NODE_PATIENCE_MS,
      isHopeless: waitedMs(pod) >= Math.max(GIVE_UP_AFTER_MS, startTimeoutMs),
    });
    const failing = suspects.find((pod) => pod.failure);
    if (failing?.failure) return about(failing, failing.failure);

    const slow = suspects.find((pod) => !pod.nodeLost && waitedMs(pod) >= START_PATIENCE_MS);
    if (slow?.unready) {
      const { text, inEvents } = slow.unready;
      const cause = inEvents && (await this.#events.causeOf(slow));
      const message = `not ready after ${START_PATIENCE_MS / 1000}s, since ${text}${cause ? ` (${cause})` : ''}`;
      const isLoading = slow.workerRunningSince !== undefined;
      const isUsual = waitedMs(slow) < Math.max(1.5 * usualStartMs, isLoading ? startTimeoutMs : 0);
      return { ...about(slow, { reason: 'PodsNotStarting', message }), isUsual };
    }
    const lost = suspects.find((pod) => isLost(pod, this.#reports));
    const message = 'its node has stopped reporting, so it does not count as a worker';
    return lost && about(lost, { reason: 'NodeLost', message });
  }

  /** Pods that are never made, or that end and are made again. */
  #shortage(
    { pods, wanted, recreates }: Starts,
    staying: WorkerPod[],
    now: number,
  ): StartFailure | undefined {
    const lastedMs = now - (this.#short?.since ?? now);
    if (!this.#short || lastedMs < START_PATIENCE_MS) return undefined;
    // These are unready only because their node cannot reach the API server.
    const working = this.#short.ready + staying.filter((pod) => pod.nodeLost).length;
    if (working >= wanted) return undefined;

    const last = pods
      .filter((pod) => pod.ended && pod.failure)
      .toSorted(
        (a, b) =>
          Date.parse(a.metadata.creationTimestamp) - Date.parse(b.metadata.creationTimestamp),
      )
      .at(-1);
    let cause = "see the Deployment's and its ReplicaSets' Events";
    if (recreates && staying.length === 0 && pods.some((pod) => pod.terminating && !pod.ended)) {
      cause = 'with strategy Recreate, none is made until the old ones have gone';
    }
    if (last?.failure && Date.parse(last.metadata.creationTimestamp) >= this.#short.since - 1000) {
      cause = `the last one ended with ${last.failure.reason}: ${last.failure.message}`;
    }
    return {
      reason: 'PodsMissing',
      message: `Pods are wanted, and none has become ready in ${START_PATIENCE_MS / 1000}s; ${cause}`,
      isHopeless: lastedMs >= GIVE_UP_AFTER_MS,
    };
  }
}
