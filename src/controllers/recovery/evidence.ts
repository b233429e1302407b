// Whether a worker is dead. A wrong yes repeats a task, which is worse than waiting.
import type { WorkerPod } from '../../fleet/cache/worker-pod.ts';

export interface Circumstances {
  startedAt: number;
  /** The last that was seen of its pod. Absent if this leader never saw it. */
  pod?: Pick<WorkerPod, 'ended' | 'nodeLost' | 'workerEnded'>;
  isPodGone: boolean;
  /** What its sidecar says, if that can be reached. */
  sidecarSays?: 'running' | 'ended';
  /** The broker would show that it still reaches it. */
  hasSignOfLife: boolean;
}

export interface Evidence {
  /** In words that follow "The worker in pod NAME". */
  cause: string;
  /** For how long it must also give no sign of life. */
  silenceMs: number;
  /** A new worker in the same pod finds what this one left on their volume. */
  podStays: boolean;
  /** The process did not die of its own work, so its tasks are no suspects. */
  wasTakenAway: boolean;
}

/** A worker on Redis gives one every two seconds, unless a task holds the interpreter's lock. */
const SILENCE_MS = {
  gone: 5000,
  /** Long enough for the kubelet to end a pod that was deleted by force. */
  goneWithNoSign: 15_000,
  lostNode: 30_000,
  /** It may be of a pool of the same name on another cluster. */
  neverSeen: 60_000,
};

export function evidenceOf(circumstances: Circumstances): Evidence | undefined {
  const { startedAt, pod, isPodGone, sidecarSays, hasSignOfLife } = circumstances;
  const podStays = !isPodGone && pod?.ended === false;
  // The kubelet gives whole seconds, and no worker starts within one of the last one's end.
  if (pod?.workerEnded && startedAt < pod.workerEnded.at + 1000 && sidecarSays !== 'running') {
    const { reason, exitCode } = pod.workerEnded;
    const cause = reason === 'OOMKilled' ? 'ran out of memory' : `ended with exit code ${exitCode}`;
    return { cause, silenceMs: 0, podStays, wasTakenAway: isPodGone && reason !== 'OOMKilled' };
  }
  if (sidecarSays === 'running') return undefined;
  const takenAway = { podStays: false, wasTakenAway: true };
  if (!pod) return { cause: 'is gone', silenceMs: SILENCE_MS.neverSeen, ...takenAway };
  if (!podStays) {
    const silenceMs = hasSignOfLife ? SILENCE_MS.gone : SILENCE_MS.goneWithNoSign;
    return { cause: 'vanished with its pod', silenceMs, ...takenAway };
  }
  if (sidecarSays === 'ended') {
    const cause = 'ended, though its container did not';
    return { cause, silenceMs: SILENCE_MS.gone, podStays, wasTakenAway: false };
  }
  if (!pod.nodeLost || !hasSignOfLife) return undefined;
  return { cause: 'was lost with its node', silenceMs: SILENCE_MS.lostNode, ...takenAway };
}
