// The kubelet runs the sidecar's preStop when the pod goes, but also when only the sidecar does, as
// when its image is changed in place. Only the first may start a drain.
import type { Marks } from './run-directory.ts';

/**
 * A sidecar that goes alone gets SIGTERM as soon as its preStop ends. In a pod that goes, the
 * kubelet holds that signal back until the worker has exited.
 */
export const SIGNAL_PATIENCE_MS = 3000;

/** Starts the drain once the pod is known to go. `workerIsStopping`: its preStop has come too. */
export function reviewStopRequest(marks: Marks, now: number, workerIsStopping: boolean): void {
  const askedAt = marks.setAt('stopping');
  if (askedAt === undefined) return;
  if (workerIsStopping || Math.abs(now - askedAt) >= SIGNAL_PATIENCE_MS) {
    marks.rename('stopping', 'drain');
  }
}

/**
 * For a sidecar that is starting. Returns whether its own preStop has run already. The kubelet
 * restarts nothing in a pod that goes, so what an earlier sidecar was told no longer holds.
 */
export function wasStoppedAtStart(marks: Marks, startedAt: number): boolean {
  const isFirst = marks.setAt('started') === undefined;
  marks.set('started');
  for (const mark of ['stopping', 'drain'] as const) {
    if (!isFirst && (marks.setAt(mark) ?? Infinity) < startedAt) marks.clear(mark);
  }
  if (marks.setAt('heard') !== undefined) return false;
  if (marks.setAt('stopping') !== undefined) marks.rename('stopping', 'drain');
  return marks.setAt('drain') !== undefined;
}
