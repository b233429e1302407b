import { ANY_TASK, Evidence, OLD_RUNS_A_ROUND, type StoredEvidence } from './evidence.ts';
import { NO_RUNS, percentOf, sumOf, type Runs } from './runs.ts';

/** At this strength the pod is replaced, in case its node is at fault. */
const SUSPICIOUS = 15;
/** How much the next pods must add to that: for a halt, and for one once time has run out. */
const TIMES_MORE = { certain: 10, atTheEnd: 3 };
const LEAST_COMPARED = 20;
/** For so long the pod waits for a round. It doubles with each that is still open. */
const PATIENCE_MS = 30_000;
/** Time for status to store a round, so that a new leader does not have it run again. */
const REST_MS = 2000;

export interface BadRun {
  task: string;
  /** Absent for a run that took too long. */
  exception?: string;
}

export interface Regression extends BadRun {
  percent: number;
  percentBefore: number;
}

/** A stored format, in a pool's status. */
export interface StoredTrial {
  /** How many pods the trial has had. */
  pods: number;
  comparedRuns?: number;
  evidence?: StoredEvidence;
  /** Its strength when it first had a pod replaced. */
  suspicion?: number;
  worst?: Regression;
}

interface Round extends BadRun {
  old: Runs;
  until: number;
}

export type Verdict = 'Going' | 'Passed' | 'TooLittleTraffic' | 'Halted';

/** Scores one release's runs against the old pods', and says when that is enough. */
export class Trial {
  readonly #evidence: Evidence;
  #stored: StoredTrial;
  #compared: number;
  /** Bad runs that wait for the old pods' runs, oldest first. */
  #rounds: Round[] = [];
  #restsUntil = 0;

  constructor(stored: StoredTrial = { pods: 1 }) {
    this.#stored = stored;
    this.#evidence = new Evidence(stored.evidence);
    this.#compared = stored.comparedRuns ?? 0;
  }

  /** It changes only with a bad run. */
  get stored(): StoredTrial {
    return this.#stored;
  }

  get comparedRuns(): number {
    return this.#compared;
  }

  /** Until then the pod takes nothing. */
  get closedUntil(): number {
    return Math.max(this.#restsUntil, ...this.#rounds.map(({ until }) => until));
  }

  noteGoodRuns(task: string, count: number): void {
    this.#compared += this.#evidence.noteGoodRuns(task, count);
  }

  /**
   * `old` are the runs of that name that are overdue on the old pods just now. A run that goes
   * wrong beside another most likely shares its cause, and so is no further evidence.
   */
  noteBadRun(run: BadRun, now: number, old: Runs = NO_RUNS): void {
    if (now < this.closedUntil) return;
    // The old pods may never run the others, which must not hold a new task up for long.
    this.#rounds = this.#rounds.filter(({ task }) => this.#evidence.runsOf(task).old.runs > 0);
    const round = { ...run, old, until: now + PATIENCE_MS * 2 ** this.#rounds.length };
    this.#rounds.push(round);
    this.#endRound(round, now);
  }

  noteOldRuns(task: string, runs: Runs, now: number): void {
    this.#compared += this.#evidence.noteOldRuns(task, runs);
    const round = this.#rounds.find((each) => each.task === task || each.task === ANY_TASK);
    if (!round) return;
    round.old = sumOf([round.old, runs]);
    this.#endRound(round, now);
  }

  replacePod(): void {
    this.#stored = { ...this.#stored, pods: this.#stored.pods + 1 };
  }

  /** `now` decides only whether a round is open. */
  verdict(now: number, time: { hasLasted: boolean; isOver: boolean }): Verdict {
    const { suspicion } = this.#stored;
    const growth = this.#evidence.strength / (suspicion ?? 1);
    const needed = time.isOver ? TIMES_MORE.atTheEnd : TIMES_MORE.certain;
    if (suspicion !== undefined && growth >= needed) return 'Halted';
    const isEnough = this.#compared >= LEAST_COMPARED;
    if (time.isOver) return isEnough ? 'Passed' : 'TooLittleTraffic';
    const isInDoubt = growth >= 2 || this.#evidence.hasNameInDoubt;
    const isScoring = this.#rounds.length > 1 || this.#rounds.some(({ until }) => now < until);
    return time.hasLasted && isEnough && !isInDoubt && !isScoring ? 'Passed' : 'Going';
  }

  #endRound(round: Round, now: number): void {
    const { task, exception, old } = round;
    if (old.runs < OLD_RUNS_A_ROUND) return;
    const before = this.#evidence.strength;
    this.#evidence.scoreBadRun(task, old);
    this.#rounds = this.#rounds.filter((each) => each !== round);
    this.#restsUntil = now + REST_MS;

    const { strength } = this.#evidence;
    const runs = this.#evidence.runsOf(task);
    const worst = {
      task,
      exception,
      percent: percentOf(runs.new),
      percentBefore: percentOf(runs.old),
    };
    this.#stored = {
      ...this.#stored,
      comparedRuns: ++this.#compared,
      evidence: this.#evidence.toStore(),
      ...(strength > before && { worst }),
    };
    if (strength < SUSPICIOUS || this.#stored.suspicion !== undefined) return;
    this.#stored.suspicion = Math.round(strength * 10) / 10;
    this.replacePod();
  }
}
