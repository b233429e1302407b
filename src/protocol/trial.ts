// How the operator meters the pod of a release on trial. Its worker takes no task before the first
// clearance, and none after a bad run until the next. So the harm is bounded with no operator too.
import * as is from './schema.ts';

/** Tasks that a worker on trial runs at once. The report lists that many by their ids. */
export const MOST_ON_TRIAL = 64;

/** The type of the sidecar's message to the probe that carries a Clearance. */
export const CLEARANCE = 'clearance';

export type Clearance = is.Infer<typeof clearance>;
export const clearance = is.object({
  /** A worker that has restarted since goes on waiting. */
  instance: is.text(128),
  /** The bad runs that have been dealt with. */
  badRuns: is.total,
  /** The ids of running tasks that have been scored as too slow. They hold back no other. */
  overdue: is.list(is.text(), MOST_ON_TRIAL),
});

export const badRun = is.object({ name: is.text(), exception: is.text(64) });

export type TrialState = is.Infer<typeof trialState>;
export const trialState = is.object({
  /** Runs that failed, retried or killed their process, and messages that the app refused. */
  badRuns: is.total,
  /** The first since the last clearance. */
  badRun: is.optional(badRun),
  clearance: is.optional(clearance),
});
