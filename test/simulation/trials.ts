// The real Trial, with a model of the pods and of the probe's meter.
import { overdueAfterMs } from '../../src/releases/task-figures.ts';
import { Trial, type Verdict } from '../../src/releases/trial.ts';
import { exponential, logNormal, seeded, type Random } from './workloads.ts';

const TICK_MS = 500;
const SLOTS = 4;
const POD_START_MS = 5000;
const [DURATION_MS, MAX_DURATION_MS] = [300_000, 900_000];

export interface World {
  names: number;
  oldPods: number;
  /** Absent: a backlog. */
  tasksPerSecond?: number;
  meanSeconds: number;
  sigma: number;
  /** The chance that a run which ends at this time fails, on any release. */
  failureShare: (now: number) => number;
}

/** The new release always fails the first so many names. */
export function simulateTrial(world: World, brokenNames: number, random: Random) {
  type Run = { name: number; startedAt: number; endsAt: number; isOverdue?: true };
  const trial = new Trial();
  const runtime = logNormal(world.meanSeconds, world.sigma);
  const p90 = world.meanSeconds * Math.exp(1.28 * world.sigma - world.sigma ** 2 / 2);
  const newPod = (at: number) => ({
    at,
    running: [] as Run[],
    good: Array(world.names).fill(0),
    all: 0,
  });
  const pick = () => Math.floor(random() * world.names);
  let [old, pod, pods, next] = [[] as Run[], newPod(0), 1, pick()];
  let [waiting, arrivesAt, harmed] = [world.tasksPerSecond ? 0 : Infinity, 0, 0];

  for (let now = 0; ; now += TICK_MS) {
    const fails = () => random() < world.failureShare(now);
    const isLate = (run: Run) => !run.isOverdue && now - run.startedAt >= overdueAfterMs(p90);
    for (const run of pod.running) {
      const task = String(run.name);
      if (run.endsAt > now) {
        if (!isLate(run) || now < trial.closedUntil) continue;
        run.isOverdue = true;
        trial.noteBadRun({ task }, now);
      } else if (run.name < brokenNames || fails()) {
        trial.noteBadRun({ task, exception: 'KeyError' }, now);
      } else {
        pod.good[run.name]++;
        pod.all++;
        trial.noteGoodRuns(task, 1);
      }
    }
    for (const run of old) {
      const hasEnded = run.endsAt <= now;
      if (!hasEnded && !isLate(run)) continue;
      run.isOverdue = true;
      trial.noteOldRuns(String(run.name), { runs: 1, bad: Number(!hasEnded || fails()) }, now);
    }
    old = old.filter(({ endsAt }) => endsAt > now);
    pod.running = pod.running.filter(({ endsAt }) => endsAt > now);

    const time = { hasLasted: now >= DURATION_MS, isOver: now >= MAX_DURATION_MS };
    const verdict: Verdict = trial.verdict(now, time);
    if (verdict !== 'Going') return { verdict, harmed, seconds: now / 1000 };
    if (trial.stored.pods > pods) [pod, pods] = [newPod(now + POD_START_MS), trial.stored.pods];

    for (; world.tasksPerSecond && arrivesAt <= now; waiting++)
      arrivesAt += 1000 * exponential(1 / world.tasksPerSecond)(random);
    for (; waiting > 0; waiting--, next = pick()) {
      const alike = pod.running.filter(({ name }) => name === next).length;
      const isOpen = now >= Math.max(pod.at, trial.closedUntil);
      const newHasRoom =
        isOpen && pod.running.length < Math.min(SLOTS, 1 + pod.all) && alike <= pod.good[next];
      const oldHasRoom = old.length < SLOTS * world.oldPods;
      if (!newHasRoom && !oldHasRoom) break;
      const goesToNew = newHasRoom && (!oldHasRoom || random() < 1 / (1 + world.oldPods));
      const isBroken = goesToNew && next < brokenNames;
      harmed += Number(isBroken);
      const endsAt = now + (isBroken ? 1 : 1000 * runtime(random));
      (goesToNew ? pod.running : old).push({ name: next, startedAt: now, endsAt });
    }
  }
}

function between(random: Random, from: number, to: number): number {
  return from * (to / from) ** random();
}

/** How tasks fail whatever the release. */
export const FAILURES: Record<string, (random: Random) => World['failureShare']> = {
  none: () => () => 0,
  '1% anyway': () => () => 0.01,
  '30% anyway': () => () => 0.3,
  'an outage': (random) => {
    const from = random() * DURATION_MS;
    const to = from + between(random, 2000, 300_000);
    const share = random() < 0.5 ? 1 : 0.5;
    return (now) => (now >= from && now < to ? share : 0.002);
  },
  bursts: (random) => {
    let [isBurst, until] = [true, 0];
    return (now) => {
      for (; until <= now; until += exponential(isBurst ? 3000 : 20_000)(random))
        isBurst = !isBurst;
      return isBurst ? 0.9 : 0.01;
    };
  },
};

export function simulateTrials(
  count: number,
  seed: number,
  {
    failures,
    brokenNames = 0,
    ...fixed
  }: Partial<World> & { failures: string; brokenNames?: number },
) {
  const random = seeded(seed);
  return Array.from({ length: count }, () => {
    const world: World = {
      names: [1, 3, 20][Math.floor(random() * 3)]!,
      oldPods: [1, 1, 3][Math.floor(random() * 3)]!,
      tasksPerSecond: random() < 0.5 ? undefined : between(random, 0.05, 3),
      meanSeconds: between(random, 0.5, 10),
      sigma: between(random, 0.2, 1.5),
      failureShare: FAILURES[failures]!(random),
      ...fixed,
    };
    return simulateTrial(world, brokenNames, random);
  });
}
