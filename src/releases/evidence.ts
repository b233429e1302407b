// How strongly a trial's runs say that the new release is worse than the old pods beside it.
//
// A round is one new run and three old runs of its name. If the releases are alike, each bad run
// of the four is as likely to be the new one as any other, whatever an outage does to them all.
// The evidence is how much likelier the rounds are if the new release's odds of a bad run are 4 or
// 50 times the old one's. For a good release it is a fair bet, and seldom grows however long it is
// watched.
import { NO_RUNS, shareOf, sumOf, type Runs } from './runs.ts';

/** Stands for the name of a task that killed its worker before it had been reported. */
export const ANY_TASK = '(unknown)';

export const OLD_RUNS_A_ROUND = 3;
const ODDS = [4, 50];
const MOST_NAMES = 512;
/** A good run is set against at least so many of the latest old runs. */
const LATELY = 12;

/** Natural logarithms, one for each of ODDS. */
type Bet = number[];

/** A stored format, in a pool's status. */
export interface StoredEvidence {
  allNames: Bet;
  worstNames: { name: string; logs: Bet }[];
  names: number;
}

interface Name {
  bet: Bet;
  old: Runs;
  /** The latest batches of those, newest first. */
  lately: Runs[];
  new: Runs;
  /** Good runs that came before the old pods had any to compare. */
  unscored: number;
}

export class Evidence {
  readonly #names = new Map<string, Name>();
  readonly #namesBefore: number;
  #pooled: Bet;

  constructor(stored?: StoredEvidence) {
    this.#pooled = stored?.allNames ?? ODDS.map(() => 0);
    this.#namesBefore = stored?.names ?? 1;
    for (const { name, logs } of stored?.worstNames ?? []) this.#of(name).bet = logs;
  }

  /** 1 says nothing. Half of it is staked on all names together, and half on each alone. */
  get strength(): number {
    const bets = this.#bets();
    const names = Math.max(bets.length, this.#namesBefore);
    const alone = bets.reduce((sum, [, { bet }]) => sum + worthOf(bet), names - bets.length);
    return (worthOf(this.#pooled) + alone / names) / 2;
  }

  /** A name has lost a round, and has yet to run well on the new release. */
  get hasNameInDoubt(): boolean {
    return this.#bets().some(([, name]) => shareOf(name.new) === 1 && worthOf(name.bet) > 2);
  }

  runsOf(name: string): { old: Runs; new: Runs } {
    return this.#names.get(name) ?? { old: NO_RUNS, new: NO_RUNS };
  }

  /** These two return how many good runs they could compare. */
  noteOldRuns(name: string, runs: Runs): number {
    const known = this.#of(name);
    known.old = sumOf([known.old, runs]);
    known.lately.unshift(runs);
    while (sumOf(known.lately.slice(0, -1)).runs >= LATELY) known.lately.pop();
    return this.#scoreGoodRuns(known);
  }

  noteGoodRuns(name: string, count: number): number {
    const known = this.#of(name);
    known.new = sumOf([known.new, { runs: count, bad: 0 }]);
    known.unscored += count;
    return this.#scoreGoodRuns(known);
  }

  /** `old` are the next old runs, at least OLD_RUNS_A_ROUND. */
  scoreBadRun(name: string, old: Runs): void {
    const known = this.#of(name);
    known.new = sumOf([known.new, { runs: 1, bad: 1 }]);
    if (name === ANY_TASK) {
      const others = [...this.#names.values()].filter((each) => each !== known);
      known.old = sumOf(others.map((each) => each.old));
    }
    this.#score(known, true, old, 1);
  }

  toStore(): StoredEvidence {
    const rounded = (bet: Bet): Bet => bet.map((log) => Math.round(log * 100) / 100);
    const bets = this.#bets().toSorted(([, a], [, b]) => worthOf(b.bet) - worthOf(a.bet));
    return {
      allNames: rounded(this.#pooled),
      worstNames: bets.slice(0, 5).map(([name, { bet }]) => ({ name, logs: rounded(bet) })),
      names: Math.max(bets.length, this.#namesBefore),
    };
  }

  #bets(): [string, Name][] {
    return [...this.#names].filter(([, name]) => name.new.runs > 0 || name.bet.some(Boolean));
  }

  #of(name: string): Name {
    const bet = ODDS.map(() => 0);
    const known = this.#names.get(name) ?? {
      bet,
      old: NO_RUNS,
      lately: [],
      new: NO_RUNS,
      unscored: 0,
    };
    if (this.#names.size < MOST_NAMES) this.#names.set(name, known);
    return known;
  }

  /** They come by the hundred, so they do not wait for old runs of their own. */
  #scoreGoodRuns(name: Name): number {
    const count = name.old.runs >= OLD_RUNS_A_ROUND ? name.unscored : 0;
    if (count === 0) return 0;
    const lately = sumOf(name.lately);
    this.#score(name, false, shareOf(lately) > shareOf(name.old) ? lately : name.old, count);
    name.unscored = 0;
    return count;
  }

  #score(name: Name, isBad: boolean, old: Runs, count: number): void {
    // Where old runs are scarce, only that share of the new ones could be in a round.
    const stake = Math.min(
      Math.max(name.old.runs, old.runs) / (OLD_RUNS_A_ROUND * name.new.runs),
      1,
    );
    const logs = ODDS.map((odds) => count * Math.log1p(stake * (payoff(odds, isBad, old) - 1)));
    const add = (bet: Bet): Bet => logs.map((log, index) => log + (bet[index] ?? 0));
    name.bet = add(name.bet);
    this.#pooled = add(this.#pooled);
  }
}

function worthOf(bet: Bet): number {
  return bet.reduce((sum, log) => sum + Math.exp(log), 0) / ODDS.length;
}

/** The mean over every three of the old runs, since a report does not give their order. */
function payoff(odds: number, isBad: boolean, { runs, bad }: Runs): number {
  const size = OLD_RUNS_A_ROUND + 1;
  let mean = 0;
  for (let drawn = 0; drawn <= OLD_RUNS_A_ROUND; drawn++) {
    const ways = choose(bad, drawn) * choose(runs - bad, OLD_RUNS_A_ROUND - drawn);
    const badInRound = drawn + Number(isBad);
    mean += (ways * size * (isBad ? odds : 1)) / (badInRound * odds + size - badInRound);
  }
  return mean / choose(runs, OLD_RUNS_A_ROUND);
}

function choose(from: number, count: number): number {
  return count === 0 ? 1 : (choose(from - 1, count - 1) * from) / count;
}
