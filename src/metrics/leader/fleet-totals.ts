import { poolKeyOf } from '../../fleet/cache/caches.ts';
import type { WorkerPod } from '../../fleet/cache/worker-pod.ts';
import type { FleetContext } from '../../fleet/context.ts';
import { LINGER_MS, type WorkerReports } from '../../fleet/workers/reports.ts';
import { keyOf, type KubeObject } from '../../kube/types.ts';
import type { WorkerState } from '../../protocol/worker-state.ts';
import { PodMeter } from './pod-meter.ts';
import { MOST_TASK_ROWS, PoolTotals, type RowBudget } from './pool-totals.ts';

/** Keeps a PoolTotals for each pool, from the moment that this process leads. */
export class FleetTotals {
  readonly #context: FleetContext;
  readonly #leadingSince: number;
  readonly #budget: RowBudget = { left: MOST_TASK_ROWS.inAll };
  readonly #pools = new Map<string, PoolTotals>();
  /** By UID. */
  readonly #pods = new Map<string, { meter: PodMeter; hasStarted: boolean }>();

  constructor(context: FleetContext, reports: WorkerReports) {
    const { pools, pods, deployments } = context.caches;
    this.#context = context;
    this.#leadingSince = context.clock.now();
    for (const pool of pools.all()) this.#poolChanged(undefined, pool);
    for (const pod of pods.all()) this.#podChanged(undefined, pod);
    pools.onChange((before, after) => this.#poolChanged(before, after));
    pods.onChange((before, after) => this.#podChanged(before, after));
    deployments.onChange((before, after) => {
      const totals = after && this.#pools.get(poolKeyOf(after));
      const change = (after?.replicas ?? 0) - (before?.replicas ?? 0);
      if (totals && change !== 0) totals.counts[change > 0 ? 'up' : 'down']++;
    });
    reports.onLine((pod, state) => this.#count(pod, state));
  }

  countLoss(poolKey: string): void {
    const totals = this.#pools.get(poolKey);
    if (totals) totals.counts.workersLost++;
  }

  all(): PoolTotals[] {
    return [...this.#pools.values()];
  }

  #poolChanged(before: KubeObject | undefined, after: KubeObject | undefined): void {
    if (before?.metadata.uid === after?.metadata.uid) return;
    if (before) {
      this.#pools.get(keyOf(before.metadata))?.close();
      this.#pools.delete(keyOf(before.metadata));
    }
    if (after) {
      const totals = new PoolTotals(after.metadata, this.#budget, this.#context.clock.monotonic());
      this.#pools.set(keyOf(after.metadata), totals);
    }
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
    if (!after) return;
    const createdAt = Date.parse(after.metadata.creationTimestamp);
    const known = this.#pods.get(after.metadata.uid);
    if (!known) {
      const ranBefore = after.sidecar !== undefined && createdAt < this.#leadingSince;
      const hasStarted = after.readySince !== undefined;
      this.#pods.set(after.metadata.uid, { meter: new PodMeter({ ranBefore }), hasStarted });
    } else if (!known.hasStarted && after.readySince !== undefined) {
      known.hasStarted = true;
      const seconds = (after.readySince - createdAt) / 1000;
      this.#pools.get(poolKeyOf(after))?.addStart(seconds, clock.monotonic());
    }
  }

  #count(pod: WorkerPod, state: WorkerState): void {
    const gains = this.#pods.get(pod.metadata.uid)?.meter.read(state);
    if (gains) this.#pools.get(poolKeyOf(pod))?.add(gains, this.#context.clock.monotonic());
  }
}
