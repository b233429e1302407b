import {
  DEFAULT_ROLLOUT,
  ignoresException,
  ignoresTask,
  type RolloutSpec,
} from '../../api/pool-rollout.ts';
import { keyOf } from '../../kube/types.ts';
import { OTHER_LABEL, STATE_LIMITS } from '../../protocol/worker-state.ts';
import type { TaskTotals, WorkerState } from '../../protocol/worker-state.ts';
import type { Runs } from '../../releases/runs.ts';
import { NO_FIGURES, withRuns, type TaskFigures } from '../../releases/task-figures.ts';
import { setNewest } from '../../support/collections.ts';
import { poolKeyOf } from '../cache/caches.ts';
import type { WorkerPod } from '../cache/worker-pod.ts';
import type { FleetContext } from '../context.ts';
import { PodMeter, type Gains } from './pod-meter.ts';
import { LINGER_MS, type WorkerReports } from './reports.ts';

const MOST_SPECS_A_POOL = 4;

export interface RunningSince {
  id: string;
  name: string;
  /** When this leader first heard of it. */
  since: number;
}

/** What the pods of one spec have done under this leader. */
export interface SpecOutcomes {
  /** The hash of its template. Absent for a spec that had been replaced before this leader's time. */
  release?: string;
  /** Without what spec.rollout ignores. */
  tasks: Map<string, TaskFigures>;
}

export type GainsListener = (pod: WorkerPod, gains: Gains, release: string | undefined) => void;

/** How tasks have ended, by the spec of their pod, and for how long the others have run. */
export class Outcomes {
  readonly #context: FleetContext;
  readonly #leadingSince: number;
  /** By UID. */
  readonly #pods = new Map<string, { meter: PodMeter; running: RunningSince[] }>();
  /** By the pool's key, and then by the spec's hash. */
  readonly #pools = new Map<string, Map<string, SpecOutcomes>>();
  readonly #listeners: GainsListener[] = [];

  constructor(context: FleetContext, reports: WorkerReports) {
    const { pods, pools } = context.caches;
    this.#context = context;
    this.#leadingSince = context.clock.now();
    for (const pod of pods.all()) this.#podChanged(undefined, pod);
    pods.onChange((before, after) => this.#podChanged(before, after));
    pools.onChange((before, after) => {
      if (before && before.metadata.uid !== after?.metadata.uid)
        this.#pools.delete(keyOf(before.metadata));
    });
    reports.onLine((pod, state) => this.#count(pod, state));
  }

  /** Hears what is new in each state, also from a pod that has just gone. */
  onGains(listener: GainsListener): void {
    this.#listeners.push(listener);
  }

  of(poolKey: string, specHash: string): SpecOutcomes {
    const specs = this.#pools.get(poolKey) ?? new Map<string, SpecOutcomes>();
    const outcomes = specs.get(specHash) ?? { tasks: new Map() };
    setNewest(specs, specHash, outcomes, MOST_SPECS_A_POOL);
    if (this.#context.caches.pools.get(poolKey)) this.#pools.set(poolKey, specs);
    return outcomes;
  }

  /** A release has several specs if the broker or its Secret changed meanwhile. */
  latestOf(poolKey: string, release: string | undefined): SpecOutcomes | undefined {
    const specs = [...(this.#pools.get(poolKey)?.values() ?? [])];
    return specs.findLast((spec) => spec.release === release && release && spec.tasks.size > 0);
  }

  /** Its oldest tasks. */
  runningIn(pod: WorkerPod): RunningSince[] {
    return this.#pods.get(pod.metadata.uid)?.running ?? [];
  }

  #podChanged(before: WorkerPod | undefined, after: WorkerPod | undefined): void {
    const { clock, caches } = this.#context;
    if (before && before.metadata.uid !== after?.metadata.uid) {
      const { uid } = before.metadata;
      const key = keyOf(before.metadata);
      clock.after(LINGER_MS, () => {
        if (caches.pods.get(key)?.metadata.uid !== uid) this.#pods.delete(uid);
      });
    }
    if (!after || this.#pods.has(after.metadata.uid)) return;
    const isOlder = Date.parse(after.metadata.creationTimestamp) < this.#leadingSince;
    const meter = new PodMeter({ ranBefore: after.sidecar !== undefined && isOlder });
    this.#pods.set(after.metadata.uid, { meter, running: [] });
  }

  #count(pod: WorkerPod, state: WorkerState): void {
    const known = this.#pods.get(pod.metadata.uid);
    const gains = known?.meter.read(state);
    if (!known || !gains) return;
    const now = this.#context.clock.now();
    const times = new Map(known.running.map(({ id, since }) => [id, since]));
    known.running = (state.running ?? [])
      .slice(0, STATE_LIMITS.runningTasks)
      .map(({ id, name }) => ({ id, name, since: times.get(id) ?? now }));

    const poolKey = poolKeyOf(pod);
    const { spec } = this.#context.caches.pools.get(poolKey) ?? {};
    const rollout = (spec?.ok && spec.value.rollout) || DEFAULT_ROLLOUT;
    const { tasks, release } = this.of(poolKey, pod.specHash ?? '');
    for (const row of gains.tasks) {
      const runs = endedRuns(row, rollout);
      const figures = tasks.get(row.name);
      if (runs.runs === 0 || (!figures && tasks.size >= STATE_LIMITS.taskRows)) continue;
      const news = { ...runs, buckets: row.runtimeBuckets };
      tasks.set(row.name, withRuns(figures ?? NO_FIGURES, news, now));
    }
    for (const listener of this.#listeners) listener(pod, gains, release);
  }
}

export function isJudged(rollout: RolloutSpec, task: string): boolean {
  return task !== OTHER_LABEL && !ignoresTask(rollout, task);
}

/** Successes and failures, with the commonest exception. */
export function endedRuns(row: TaskTotals, rollout: RolloutSpec): Runs & { exception?: string } {
  if (!isJudged(rollout, row.name)) return { runs: 0, bad: 0 };
  const failed = row.failed
    .filter(({ exception }) => !ignoresException(rollout, exception))
    .toSorted((a, b) => b.count - a.count);
  const bad = failed.reduce((sum, { count }) => sum + count, 0);
  return { runs: row.succeeded + bad, bad, exception: failed[0]?.exception };
}
