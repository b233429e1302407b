// What one release has shown of one task name, and what counts as failing or slow by that.
import { RUNTIME_BUCKETS } from '../protocol/worker-state.ts';
import { NO_RUNS, shareOf, sumOf, withLatest, type Runs } from './runs.ts';

const WINDOWS = { recent: 20, lately: 200 };
const LEAST_FAILURES = 5;
/** As the logarithm of how unlikely the failures would be by chance. */
const SURPRISING = 8;
/** A task that fails "most" of its runs is set apart from one that fails this share. */
const TOLERABLE_SHARE = 0.35;
const LEAST_TIMED = 3;

export interface TaskFigures {
  recent: Runs;
  lately: Runs;
  /** Of the latest failure. */
  exception?: string;
  failedAt?: number;
  /** Of runs that succeeded, in RUNTIME_BUCKETS. */
  buckets: number[];
}

export const NO_FIGURES: TaskFigures = { recent: NO_RUNS, lately: NO_RUNS, buckets: [] };

export function withRuns(
  figures: TaskFigures,
  runs: Runs & Pick<TaskFigures, 'exception' | 'buckets'>,
  now: number,
): TaskFigures {
  const counts = { runs: runs.runs, bad: runs.bad };
  return {
    ...figures,
    ...(runs.bad > 0 && { exception: runs.exception, failedAt: now }),
    recent: withLatest(figures.recent, counts, WINDOWS.recent),
    lately: withLatest(figures.lately, counts, WINDOWS.lately),
    buckets: runs.buckets.map((count, index) => count + (figures.buckets[index] ?? 0)),
  };
}

/** The 90th percentile, as the bound of its bucket. */
export function usualSeconds({ buckets }: TaskFigures): number | undefined {
  const all = buckets.reduce((sum, count) => sum + count, 0);
  let below = 0;
  const index = buckets.findIndex((count) => (below += count) >= 0.9 * all);
  return all >= LEAST_TIMED ? RUNTIME_BUCKETS[index] : undefined;
}

/** A run on trial is bad from then on. */
export function overdueAfterMs(usual: number): number {
  return 1000 * Math.max(5 * usual, usual + 2);
}

export function stuckAfterMs(usual: number): number {
  return 1000 * Math.max(10 * usual, usual + 60);
}

export function failsMostRuns({ recent, lately }: TaskFigures): boolean {
  const isMost = (runs: Runs): boolean => shareOf(runs) > 0.5 && exceeds(runs, TOLERABLE_SHARE);
  return shareOf(recent) > 0.5 && (isMost(recent) || isMost(lately));
}

/** Several names are judged together by the mix that the new release has had. */
export function failsClearlyMore(pairs: { now: Runs; before: Runs }[]): boolean {
  const now = sumOf(pairs.map((pair) => pair.now));
  // With few runs before, a share of zero says little.
  const expected = pairs.reduce(
    (sum, pair) => sum + (pair.now.runs * (pair.before.bad + 1)) / (pair.before.runs + 2),
    0,
  );
  const share = expected / now.runs;
  return shareOf(now) >= share + (1 - share) / 10 && exceeds(now, share, 2 * share * (1 - share));
}

export function hasRecovered({ recent }: TaskFigures, percentBefore: number): boolean {
  return recent.runs >= WINDOWS.recent / 2 && 100 * shareOf(recent) <= percentBefore + 2;
}

/** By Chernoff's bound. `doubt` asks for more where `share` is itself an estimate. */
function exceeds(runs: Runs, share: number, doubt = 0): boolean {
  const seen = shareOf(runs);
  const term = (p: number, q: number): number => (p > 0 ? p * Math.log(p / q) : 0);
  const surprise = runs.runs * (term(seen, share) + term(1 - seen, 1 - share));
  return runs.bad >= LEAST_FAILURES && seen > share && surprise >= SURPRISING * (1 + 2 * doubt);
}
