/** Runs of one task name, and how many of them went badly. */
export interface Runs {
  runs: number;
  bad: number;
}

export const NO_RUNS: Runs = { runs: 0, bad: 0 };

export function sumOf(all: Iterable<Runs>): Runs {
  let [runs, bad] = [0, 0];
  for (const each of all) [runs, bad] = [runs + each.runs, bad + each.bad];
  return { runs, bad };
}

export function shareOf({ runs, bad }: Runs): number {
  return runs > 0 ? bad / runs : 0;
}

export function percentOf(runs: Runs): number {
  return Math.round(100 * shareOf(runs));
}

/** The sum, as if it were of the latest `most` runs: the earlier ones fade to make room. */
export function withLatest(earlier: Runs, latest: Runs, most: number): Runs {
  const cut = (some: Runs, runs: number): Runs =>
    runs >= some.runs ? some : { runs, bad: shareOf(some) * runs };
  return sumOf([cut(earlier, Math.max(most - latest.runs, 0)), cut(latest, most)]);
}
