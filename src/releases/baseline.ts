import { percentOf, shareOf, type Runs } from './runs.ts';
import { failsClearlyMore, usualSeconds, type TaskFigures } from './task-figures.ts';
import type { Regression } from './trial.ts';

const MOST_NAMES = { known: 512, stored: 64 };
/** So many runs replace what was known of a name from more. */
const ENOUGH_RUNS = 20;
/** Earlier failures are history. */
const LATELY_MS = 300_000;

/** A stored format, in a pool's status. */
export interface UsualTask {
  name: string;
  runs: number;
  failedPercent: number;
  seconds?: number;
}

type Tasks = ReadonlyMap<string, TaskFigures>;

/** How a pool's tasks did with a good template. It outlasts that template's pods. */
export class Baseline {
  readonly #tasks: Map<string, UsualTask>;

  constructor(stored: UsualTask[] = []) {
    this.#tasks = new Map(stored.map((task) => [task.name, task]));
  }

  usualSeconds(name: string): number | undefined {
    return this.#tasks.get(name)?.seconds;
  }

  learn(tasks: Tasks): void {
    for (const [name, figures] of tasks) {
      const known = this.#tasks.get(name);
      const { recent, lately } = figures;
      const hasRoom = known !== undefined || this.#tasks.size < MOST_NAMES.known;
      if (!hasRoom || lately.runs < Math.min(known?.runs ?? 0, ENOUGH_RUNS)) continue;
      // An outage that has begun under the old template is not the new one's fault.
      const runs = shareOf(recent) > shareOf(lately) + 0.3 ? recent : lately;
      const seconds = usualSeconds(figures) ?? known?.seconds;
      this.#tasks.set(name, {
        name,
        runs: Math.round(runs.runs),
        failedPercent: percentOf(runs),
        seconds,
      });
    }
  }

  findRegression(tasks: Tasks, now: number): Regression | undefined {
    const known = [...tasks].filter(([name]) => this.#tasks.has(name));
    const failing = known
      .filter(([, { failedAt = -Infinity }]) => now - failedAt < LATELY_MS)
      .toSorted(
        ([a, first], [b, second]) => this.#excess(b, second.lately) - this.#excess(a, first.lately),
      );
    const describe = ([task, figures]: [string, TaskFigures], runs: Runs): Regression => ({
      task,
      exception: figures.exception,
      percent: percentOf(runs),
      percentBefore: percentOf(this.#before(task)),
    });
    for (const entry of failing) {
      const [name, { recent, lately }] = entry;
      const runs = [lately, recent].find((each) => this.#failsMore(name, each));
      if (runs) return describe(entry, runs);
    }
    const [worst] = failing;
    const all = known.map(([name, { lately }]) => ({ now: lately, before: this.#before(name) }));
    return worst && failsClearlyMore(all) ? describe(worst, worst[1].lately) : undefined;
  }

  hasRecovered({ task, percentBefore }: Regression, tasks: Tasks, now: number): boolean {
    const figures = tasks.get(task);
    if (!figures || figures.recent.runs < ENOUGH_RUNS / 2) return false;
    const isPast = now - (figures.failedAt ?? -Infinity) >= LATELY_MS;
    const isAsBefore = 100 * shareOf(figures.recent) <= percentBefore + 5;
    return isAsBefore && (isPast || !this.#failsMore(task, figures.lately));
  }

  toStore(): UsualTask[] | undefined {
    const all = [...this.#tasks.values()].toSorted((a, b) => b.runs - a.runs);
    const kept = all.slice(0, MOST_NAMES.stored).toSorted((a, b) => (a.name < b.name ? -1 : 1));
    return kept.length > 0 ? kept : undefined;
  }

  #before(name: string): Runs {
    const { runs = 0, failedPercent = 0 } = this.#tasks.get(name) ?? {};
    return { runs, bad: (runs * failedPercent) / 100 };
  }

  #failsMore(name: string, now: Runs): boolean {
    return failsClearlyMore([{ now, before: this.#before(name) }]);
  }

  #excess(name: string, { runs, bad }: Runs): number {
    return bad - runs * shareOf(this.#before(name));
  }
}
