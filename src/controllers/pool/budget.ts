import type { V1ObjectMeta } from '@kubernetes/client-node';
import { POOL_LABEL } from '../../api/names.ts';
import type { PoolSpec } from '../../api/pool.ts';
import { podsOf, readBudget, type RawBudget } from '../../fleet/cache/caches.ts';
import { hashOf } from '../../json/json.ts';
import { selects } from '../../kube/label-selector.ts';
import { DISRUPTION_BUDGETS, keyOf } from '../../kube/types.ts';
import { buildDisruptionBudget, widenedBudget } from '../../manifests/disruption-budget.ts';
import type { PoolIdentity } from '../../manifests/pool-input.ts';
import type { Warning } from '../../reasons/warning.ts';
import type { Context } from '../context.ts';
import { belongsTo, guarded } from './ownership.ts';
import { recordRevertedEdit } from './reverted-edits.ts';
import { Unwritable, Write } from './writes.ts';

/** One pool's PodDisruptionBudget. A failure to write it is a warning, and never stops the pool. */
export class DisruptionBudget {
  readonly write: Write;
  readonly #context: Context;
  readonly #pool: PoolIdentity;
  #written?: { wanted: string; fingerprint: string };
  #isTaken = false;
  #coveredBy?: string;

  constructor(context: Context, pool: PoolIdentity) {
    this.#context = context;
    this.#pool = pool;
    this.write = new Write(context, pool, 'PodDisruptionBudget');
  }

  get warnings(): Warning[] {
    const { failure } = this.write;
    if (!failure) return [];
    if (this.#isTaken) return [{ reason: 'BudgetNotOwned', message: failure.message }];
    const message = `The API server refuses the PodDisruptionBudget: ${failure.message}`;
    return [{ reason: 'BudgetRefused', message }];
  }

  async apply(spec: PoolSpec, replicas: number): Promise<void> {
    const { disruptionBudget, commonMetadata } = spec;
    const { caches, client } = this.#context;
    const covering = this.#covering(spec);
    const cached = caches.budgets.get(keyOf(this.#pool));
    this.#noteCover(disruptionBudget.enabled ? covering[0] : undefined);
    await this.write.attempt(hashOf([disruptionBudget, commonMetadata, covering]), async () => {
      this.#isTaken = false;
      if (!disruptionBudget.enabled || covering.length > 0) {
        this.#written = undefined;
        if (cached && belongsTo(this.#pool, cached))
          await client.delete(DISRUPTION_BUDGETS, cached);
        return;
      }
      const maxUnavailable = this.#widen(disruptionBudget.maxUnavailable, replicas);
      const wanted = hashOf([maxUnavailable, commonMetadata]);
      const isAsWanted = this.#written?.wanted === wanted;
      if (isAsWanted && cached && this.#written?.fingerprint === cached.fingerprint) return;

      if (cached && !belongsTo(this.#pool, cached)) {
        this.#isTaken = true;
        throw new Unwritable(
          `A PodDisruptionBudget named "${this.#pool.name}" is not this pool's; delete it, or set disruptionBudget.enabled to false`,
        );
      }
      const manifest = buildDisruptionBudget(this.#pool, commonMetadata, maxUnavailable);
      const stored = await client.apply<RawBudget>(DISRUPTION_BUDGETS, guarded(manifest, cached));
      caches.budgets.remember(stored);
      const { fingerprint } = readBudget(stored);
      this.#written = { wanted, fingerprint };
      if (fingerprint !== cached?.fingerprint && (isAsWanted || cached?.foreignEdits.length)) {
        const object = `PodDisruptionBudget ${this.#pool.name}`;
        recordRevertedEdit(this.#context, this.#pool, object, cached?.foreignEdits);
      }
    });
  }

  /** Others' budgets for the same pods. With two, no pod can be evicted. */
  #covering({ template }: PoolSpec): string[] {
    const { namespace, name } = this.#pool;
    const labels = {
      ...(template.metadata as V1ObjectMeta | undefined)?.labels,
      [POOL_LABEL]: name,
    };
    return this.#context.caches.budgets
      .inGroup(namespace)
      .filter((budget) => !budget.metadata.labels?.[POOL_LABEL] && selects(budget.selector, labels))
      .map(({ metadata }) => metadata.name)
      .sort();
  }

  #noteCover(name: string | undefined): void {
    const isNews = name !== undefined && name !== this.#coveredBy;
    this.#coveredBy = name;
    const { events, caches } = this.#context;
    const pool = caches.pools.get(keyOf(this.#pool));
    if (!isNews || !pool) return;
    events.record(caches.pools.type, pool, {
      type: 'Normal',
      reason: 'BudgetCovered',
      message: `PodDisruptionBudget "${name}" covers the pods, so the pool has none of its own`,
    });
  }

  #widen(maxUnavailable: string | number, wanted: number): string | number {
    // One on a lost node stays Terminating for good, and must not count as draining.
    const pods = podsOf(this.#context.caches, keyOf(this.#pool)).filter((pod) => !pod.nodeLost);
    return widenedBudget(maxUnavailable, {
      wanted,
      ready: pods.filter((pod) => !pod.terminating && pod.readySince !== undefined).length,
      evicted: pods.filter((pod) => pod.disrupted).length,
    });
  }
}
