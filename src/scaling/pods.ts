import { STATE_HEARTBEAT_MS, type WorkerState } from '../protocol/worker-state.ts';
import type { Observation, PodObservation } from './observation.ts';

const REPORT_STALE_MS = 3 * STATE_HEARTBEAT_MS;

/** How long a pod of unknown business keeps the pool from shrinking. After that, it is ignored. */
export const PATIENCE_MS = { neverReported: 30_000, fellSilent: 300_000 } as const;

// A pod that took longer was waiting for something else, such as quota or the broker.
const LONGEST_START_MS = 600_000;

export interface PodMemory {
  report?: PodObservation['report'];
  /** It was seen before it began to consume, so its start can be timed. */
  starting: boolean;
  leaving: boolean;
  silentSince?: number;
}

/** One pod, ours or a peer's, set against what was known of it at the last decision. */
export interface PodView extends PodMemory {
  uid: string;
  own: boolean;
  /** Its state, if that is recent enough to count. */
  state?: WorkerState;
  /** It may be working, but does not say. */
  mute: boolean;
  /** Until when its silence forbids shrinking. */
  doubtUntil?: number;
  /** What its totals have grown from: an earlier report, zero, or (absent) nothing known. */
  baseline?: PodObservation['report'] | 'zero';
  /** How long it took to start, if it has just done so. */
  startedInMs?: number;
}

export function viewPods(
  observation: Observation,
  known: ReadonlyMap<string, PodMemory>,
): Map<string, PodView> {
  const views = new Map<string, PodView>();
  const add = (pods: PodObservation[], own: boolean): void => {
    for (const pod of pods) {
      if (!views.has(pod.uid)) views.set(pod.uid, view(pod, own, known.get(pod.uid), observation));
    }
  };
  add(observation.pods, true);
  for (const queue of observation.queues) for (const peer of queue.peers) add(peer.pods, false);
  return views;
}

function view(
  pod: PodObservation,
  own: boolean,
  before: PodMemory | undefined,
  { now, expectsReports }: Observation,
): PodView {
  // Copied, because the caller refreshes its own in place.
  const report = pod.report && { state: pod.report.state, receivedAt: pod.report.receivedAt };
  const phase = report?.state.phase;
  const fresh = report !== undefined && now - report.receivedAt <= REPORT_STALE_MS;
  const state = fresh && phase !== 'NoProbe' ? report.state : undefined;
  const leaving = pod.terminating || phase === 'Draining' || phase === 'Drained';
  const hasSpoken = report?.state.worker !== undefined;
  const mute = !leaving && !state && (pod.ready || hasSpoken);

  const fellSilent = phase === 'Silent' || (hasSpoken && pod.unreachable);
  const inDoubt = phase !== 'NoProbe' && (mute ? expectsReports : !leaving && fellSilent);
  const silentSince = inDoubt ? Math.min(before?.silentSince ?? now, now) : undefined;
  const patience = hasSpoken ? PATIENCE_MS.fellSilent : PATIENCE_MS.neverReported;

  const started = state ? phase !== 'Starting' : pod.ready;
  const justStarted = own && started && !leaving && before?.starting === true;
  return {
    uid: pod.uid,
    own,
    report: report ?? before?.report,
    state,
    leaving,
    mute,
    silentSince,
    doubtUntil: silentSince === undefined ? undefined : silentSince + patience,
    starting: !started && (before?.starting ?? true),
    baseline: baselineOf(report?.state, before),
    startedInMs: justStarted
      ? Math.min(Math.max(now - pod.createdAt, 0), LONGEST_START_MS)
      : undefined,
  };
}

function baselineOf(state: WorkerState | undefined, before?: PodMemory): PodView['baseline'] {
  if (!before?.report) return undefined;
  return before.report.state.instance === state?.instance ? before.report : 'zero';
}
