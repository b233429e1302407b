import { expect, test } from 'vitest';
import { ANY_TASK, Evidence } from './evidence.ts';
import { Trial } from './trial.ts';

const EARLY = { hasLasted: false, isOver: false };
const LASTED = { hasLasted: true, isOver: false };
const OVER = { hasLasted: true, isOver: true };
const FAILURE = { task: 'mail', exception: 'KeyError' };

/** Returns the time at which the pod may go on. */
function loseRound(trial: Trial, { run = FAILURE, oldBad = 0 } = {}): number {
  const now = trial.closedUntil;
  trial.noteBadRun(run, now);
  trial.noteOldRuns('mail', { runs: 3, bad: oldBad }, now);
  return trial.closedUntil;
}

test.for([
  [0, (16 / 7 + 200 / 53) / 2],
  [1, (16 / 10 + 200 / 102) / 2],
  [3, 1],
] as const)('a bad run beside %i bad old ones of three is worth %f', ([bad, worth]) => {
  const evidence = new Evidence();
  evidence.scoreBadRun('mail', { runs: 3, bad });
  expect(evidence.strength).toBeCloseTo(worth);
});

test('the third lost round replaces the pod and the fifth halts, whichever leader counts them', () => {
  let trial = new Trial();
  const steps = Array.from({ length: 5 }, () => {
    const verdict = trial.verdict(loseRound(trial), EARLY);
    trial = new Trial(JSON.parse(JSON.stringify(trial.stored)));
    return `${trial.stored.pods} ${verdict}`;
  });
  expect(steps).toEqual(['1 Going', '1 Going', '2 Going', '2 Going', '2 Halted']);
  expect(trial.stored.worst).toEqual({ ...FAILURE, percent: 100, percentBefore: 0 });
});

test('a death with no name is compared with any task', () => {
  const trial = new Trial();
  const run = { task: ANY_TASK, exception: 'WorkerLostError' };
  const verdicts = Array.from({ length: 5 }, () => trial.verdict(loseRound(trial, { run }), EARLY));
  expect(verdicts.at(-1)).toBe('Halted');
});

test('an outage says nothing', () => {
  const trial = new Trial();
  for (let round = 0; round < 50; round++) loseRound(trial, { oldBad: 3 });
  expect(trial.verdict(trial.closedUntil, LASTED)).toBe('Passed');
});

test('runs that fail together are one round', () => {
  const trial = new Trial();
  for (let run = 0; run < 50; run++) {
    trial.noteBadRun(FAILURE, run);
    trial.noteOldRuns('mail', { runs: 3, bad: 0 }, run);
  }
  expect(trial.stored).toMatchObject({ pods: 1, comparedRuns: 1 });
});

test('a bad node is no bad release: the second pod passes', () => {
  const trial = new Trial();
  const now = [1, 2, 3].map(() => loseRound(trial)).at(-1)!;
  trial.noteGoodRuns('mail', 20);
  expect(trial.verdict(now, LASTED)).toBe('Passed');
});

test('a release that is losing does not pass as time runs out', () => {
  const trial = new Trial();
  const now = [1, 2, 3, 4].map(() => loseRound(trial)).at(-1)!;
  expect([trial.verdict(now, LASTED), trial.verdict(now, OVER)]).toEqual(['Going', 'Halted']);
});

test('with little traffic a round stays open, and each further one holds the pod twice as long', () => {
  const trial = new Trial();
  trial.noteOldRuns('mail', { runs: 1, bad: 0 }, 0);
  const times = [1, 2, 3].map(() => {
    trial.noteBadRun(FAILURE, trial.closedUntil);
    return trial.closedUntil / 1000;
  });
  expect(times).toEqual([30, 90, 210]);
  for (let run = 0; run < 9; run++) trial.noteOldRuns('mail', { runs: 1, bad: 0 }, 100_000);
  expect([trial.stored.pods, trial.closedUntil]).toEqual([2, 102_000]);
});

test('a task that the old pods never run holds the pod for 30 s, and is not judged', () => {
  const trial = new Trial();
  trial.noteGoodRuns('new', 100);
  trial.noteBadRun({ task: 'new', exception: 'KeyError' }, 0);
  trial.noteOldRuns('mail', { runs: 100, bad: 0 }, 1);
  expect(trial.closedUntil).toBe(30_000);
  expect([trial.verdict(30_000, LASTED), trial.verdict(30_000, OVER)]).toEqual([
    'Going',
    'TooLittleTraffic',
  ]);
});
