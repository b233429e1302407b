import type { PoolSpec } from '../../api/pool.ts';
import { readBudget, type RawBudget } from '../../fleet/cache/caches.ts';
import type { Warning } from '../../kube/conditions.ts';
import { isRefusal } from '../../kube/errors.ts';
import { DISRUPTION_BUDGETS, keyOf } from '../../kube/types.ts';
import { buildDisruptionBudget } from '../../manifests/disruption-budget.ts';
import type { PoolIdentity } from '../../manifests/pool-input.ts';
import type { Context } from '../context.ts';
import { belongsTo, guarded } from './ownership.ts';
import { REFUSAL_RETRY_MS } from './workload.ts';

/** One pool's PodDisruptionBudget. Trouble with it is a warning, and never stops the pool. */
export class DisruptionBudget {
  readonly #context: Context;
  readonly #pool: PoolIdentity;
  #last?: { wanted: string | number; fingerprint?: string; at: number; warning?: Warning };

  constructor(context: Context, pool: PoolIdentity) {
    this.#context = context;
    this.#pool = pool;
  }

  async apply(settings: PoolSpec['disruptionBudget']): Promise<Warning | undefined> {
    const { caches, client, clock } = this.#context;
    const cached = caches.budgets.get(keyOf(this.#pool));
    if (!settings.enabled) {
      this.#last = undefined;
      if (cached && belongsTo(this.#pool, cached)) await client.delete(DISRUPTION_BUDGETS, cached);
      return undefined;
    }

    const wanted = settings.maxUnavailable;
    const last = this.#last?.wanted === wanted ? this.#last : undefined;
    if (last?.warning && clock.monotonic() - last.at < REFUSAL_RETRY_MS) return last.warning;
    if (cached && last?.fingerprint === cached.fingerprint) return undefined;

    this.#last = { wanted, at: clock.monotonic(), ...(await this.#write(settings)) };
    return this.#last.warning;
  }

  async #write(
    settings: PoolSpec['disruptionBudget'],
  ): Promise<{ fingerprint: string } | { warning: Warning }> {
    const { caches, client } = this.#context;
    try {
      const found =
        caches.budgets.get(keyOf(this.#pool)) ??
        (await client.get<RawBudget>(DISRUPTION_BUDGETS, this.#pool));
      if (found && !belongsTo(this.#pool, found)) {
        const message = `A PodDisruptionBudget named "${this.#pool.name}" is not this pool's; delete it, or set disruptionBudget.enabled to false`;
        return { warning: { reason: 'BudgetNotOwned', message } };
      }
      const manifest = guarded(buildDisruptionBudget(this.#pool, settings), found);
      const written = await client.apply<RawBudget>(DISRUPTION_BUDGETS, manifest);
      caches.budgets.remember(written);
      return { fingerprint: readBudget(written).fingerprint };
    } catch (error) {
      if (!isRefusal(error)) throw error;
      const message = `The API server refuses the PodDisruptionBudget: ${error.message}`;
      return { warning: { reason: 'BudgetRefused', message } };
    }
  }
}
