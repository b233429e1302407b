import { poolKeyOf } from '../../fleet/cache/caches.ts';
import type { WorkerPod } from '../../fleet/cache/worker-pod.ts';
import type { FleetContext } from '../../fleet/context.ts';
import type { Outcomes } from '../../fleet/workers/outcomes.ts';
import { keyOf, type KubeObject } from '../../kube/types.ts';
import { MOST_TASK_ROWS, PoolTotals, type RowBudget } from './pool-totals.ts';

/** Keeps a PoolTotals for each pool, from the moment that this process leads. */
export class FleetTotals {
  readonly #context: FleetContext;
  readonly #budget: RowBudget = { left: MOST_TASK_ROWS.inAll };
  readonly #pools = new Map<string, PoolTotals>();
  /** The UIDs of the pods that have yet to be ready. */
  readonly #starting = new Set<string>();

  constructor(context: FleetContext, outcomes: Outcomes) {
    const { pools, pods, deployments } = context.caches;
    this.#context = context;
    for (const pool of pools.all()) this.#poolChanged(undefined, pool);
    for (const pod of pods.all()) this.#podChanged(undefined, pod);
    pools.onChange((before, after) => this.#poolChanged(before, after));
    pods.onChange((before, after) => this.#podChanged(before, after));
    deployments.onChange((before, after) => {
      const totals = after && this.#pools.get(poolKeyOf(after));
      const change = (after?.replicas ?? 0) - (before?.replicas ?? 0);
      if (totals && change !== 0) totals.counts[change > 0 ? 'up' : 'down']++;
    });
    outcomes.onGains((pod, gains, release) =>
      this.#pools.get(poolKeyOf(pod))?.add(gains, context.clock.monotonic(), release),
    );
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
    const isSame = before?.metadata.uid === after?.metadata.uid;
    if (before && !isSame) this.#starting.delete(before.metadata.uid);
    if (!after) return;
    const { uid, creationTimestamp } = after.metadata;
    if (after.readySince === undefined) {
      if (!isSame) this.#starting.add(uid);
    } else if (this.#starting.delete(uid)) {
      const seconds = (after.readySince - Date.parse(creationTimestamp)) / 1000;
      this.#pools.get(poolKeyOf(after))?.addStart(seconds, this.#context.clock.monotonic());
    }
  }
}
