import type { PoolStatus } from '../../../api/pool.ts';
import type { RolloutSpec } from '../../../api/pool-rollout.ts';
import type { WorkerPod } from '../../../fleet/cache/worker-pod.ts';
import type { Fleet } from '../../../fleet/fleet.ts';
import { isJudged } from '../../../fleet/workers/outcomes.ts';
import { timestamp } from '../../../kube/conditions.ts';
import { capacityOf, runningIn } from '../../../protocol/counts.ts';
import { Baseline } from '../../../releases/baseline.ts';
import { percentOf, shareOf } from '../../../releases/runs.ts';
import { failsMostRuns, stuckAfterMs, usualSeconds } from '../../../releases/task-figures.ts';
import type { TaskFigures } from '../../../releases/task-figures.ts';
import { parseDuration } from '../../../time/duration.ts';
import type { Rollout } from '../rollout.ts';
import { workingHash } from './plan.ts';

const MOST_NAMED = 5;
/** A task that has not run since is no longer said to fail. */
const FORGET_AFTER_MS = 3_600_000;
const LOOK_AGAIN_MS = 5000;

type Failing = NonNullable<PoolStatus['failingTasks']>[number];
type Tasks = ReadonlyMap<string, TaskFigures>;

export interface TaskFindings extends Pick<PoolStatus, 'failingTasks' | 'stuckTasks'> {
  reviewAt?: number;
}

/** Notices one pool's tasks that fail or hang, and whether a release brought that. */
export class TaskWatch {
  readonly baseline: Baseline;
  readonly #fleet: Fleet;
  readonly #key: string;
  /** Their figures stay as they were first seen, so that status holds still. */
  #failing: { release?: string; tasks: Failing[]; since: number };

  constructor(
    fleet: Fleet,
    key: string,
    { learned, failingTasks = [], rollout }: PoolStatus,
    now: number,
  ) {
    this.#fleet = fleet;
    this.#key = key;
    this.baseline = new Baseline(learned?.tasks);
    this.#failing = { release: rollout && workingHash(rollout), tasks: failingTasks, since: now };
  }

  usualSeconds(rollout: Rollout, name: string): number | undefined {
    const figures = this.#tasksOf(workingHash(rollout)).get(name);
    return (figures && usualSeconds(figures)) ?? this.baseline.usualSeconds(name);
  }

  /** Compares the newest template with the last good one, for as long as it counts as new. */
  judge(rollout: Rollout, spec: RolloutSpec, now: number): Rollout {
    const { templateHash, lastGoodHash = templateHash, held, trial } = rollout;
    const isNew = lastGoodHash !== templateHash && trial?.result !== 'Promoted';
    const tasks = this.#tasksOf(templateHash);
    const firstRunAt =
      rollout.firstRunAt ?? (isNew && !held && tasks.size > 0 ? timestamp(now) : undefined);
    const isWatched =
      isNew && now < (Date.parse(firstRunAt ?? '') || now) + parseDuration(spec.maxDuration);
    this.baseline.learn(
      this.#tasksOf(held || isWatched || rollout.regression ? lastGoodHash : templateHash),
    );
    if (held) return rollout;

    const { regression: known } = rollout;
    const stands =
      known && isJudged(spec, known.task) && !this.baseline.hasRecovered(known, tasks, now);
    const regression = stands
      ? known
      : isWatched
        ? this.baseline.findRegression(tasks, now)
        : undefined;
    return {
      ...rollout,
      firstRunAt,
      regression: regression && isJudged(spec, regression.task) ? regression : undefined,
    };
  }

  /** `pods` are those that do the work. */
  look(rollout: Rollout, spec: RolloutSpec, pods: WorkerPod[], now: number): TaskFindings {
    const failing = this.#findFailing(workingHash(rollout), spec, now);
    const { stuck, isFull } = this.#findStuck(rollout, spec, pods, now);
    return {
      failingTasks: failing.length > 0 ? failing : undefined,
      stuckTasks: stuck,
      reviewAt: isFull || failing.length > 0 ? now + LOOK_AGAIN_MS : undefined,
    };
  }

  #tasksOf(release: string): Tasks {
    return this.#fleet.outcomes.latestOf(this.#key, release)?.tasks ?? new Map();
  }

  #findFailing(release: string, spec: RolloutSpec, now: number): Failing[] {
    const tasks = this.#tasksOf(release);
    const { since, ...before } = this.#failing;
    const isCurrent = (name: string): boolean =>
      isJudged(spec, name) && now - (tasks.get(name)?.failedAt ?? since) < FORGET_AFTER_MS;
    const failing = (before.release === release ? before.tasks : []).filter(({ task }) => {
      const recent = tasks.get(task)?.recent;
      return isCurrent(task) && !(recent && recent.runs >= 5 && shareOf(recent) < 0.25);
    });
    for (const [task, figures] of tasks) {
      if (failing.length >= MOST_NAMED) break;
      if (failsMostRuns(figures) && isCurrent(task) && !failing.some((each) => each.task === task))
        failing.push({ task, exception: figures.exception, percent: percentOf(figures.recent) });
    }
    this.#failing = { release, tasks: failing, since };
    return failing;
  }

  #findStuck(
    rollout: Rollout,
    spec: RolloutSpec,
    pods: WorkerPod[],
    now: number,
  ): { isFull: boolean; stuck?: string[] } {
    const { reports, outcomes } = this.#fleet;
    const working = pods.filter((pod) => reports.liveState(pod)?.phase === 'Consuming');
    const isFull = working.every((pod) => {
      const state = reports.liveState(pod);
      return state?.worker && runningIn(state) >= capacityOf(state.worker);
    });
    const running = isFull ? working.flatMap((pod) => outcomes.runningIn(pod)) : [];
    if (running.length === 0) return { isFull: false };
    const isStuck = running.every(
      ({ name, since }) =>
        isJudged(spec, name) &&
        now - since >= stuckAfterMs(this.usualSeconds(rollout, name) ?? Infinity),
    );
    const names = [...new Set(running.map(({ name }) => name))];
    return { isFull, stuck: isStuck ? names.toSorted().slice(0, MOST_NAMED) : undefined };
  }
}
