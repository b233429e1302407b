// What else a chart may have put around its workers. Listed now and then, since a watch would keep
// every budget and autoscaler of the namespace in memory.
import type { V1LabelSelector, V2HorizontalPodAutoscaler } from '@kubernetes/client-node';
import { POOL_LABEL } from '../../../api/names.ts';
import type { RawBudget } from '../../../fleet/cache/caches.ts';
import {
  AUTOSCALERS,
  DISRUPTION_BUDGETS,
  type ResourceType,
  type Stored,
} from '../../../kube/types.ts';
import { messageOf } from '../../../support/errors.ts';
import type { Context } from '../../context.ts';

/** The pools of a namespace that ask within this time share one answer. */
const SHARED_FOR_MS = 2000;

type Listed<T> = { items: T[] } | { failure: string };

export interface Neighbours {
  /** Those that are no pool's own. */
  budgets: Listed<{ name: string; selector?: V1LabelSelector }>;
  autoscalers: Listed<{ name: string; target?: { kind: string; name: string } }>;
}

export class NeighbourLists {
  readonly #context: Context;
  readonly #recent = new Map<string, Promise<Neighbours>>();

  constructor(context: Context) {
    this.#context = context;
  }

  /** Never rejects. */
  in(namespace: string): Promise<Neighbours> {
    let answer = this.#recent.get(namespace);
    if (!answer) {
      answer = this.#listBoth(namespace);
      this.#recent.set(namespace, answer);
    }
    return answer;
  }

  async #listBoth(namespace: string): Promise<Neighbours> {
    const [budgets, autoscalers] = await Promise.all([
      this.#list(DISRUPTION_BUDGETS, namespace, ({ metadata, spec }: RawBudget) => ({
        name: metadata.name,
        selector: spec?.selector,
      })),
      this.#list(
        AUTOSCALERS,
        namespace,
        ({ metadata, spec }: Stored<V2HorizontalPodAutoscaler>) => ({
          name: metadata.name,
          target: spec?.scaleTargetRef,
        }),
      ),
    ]);
    this.#context.clock.after(SHARED_FOR_MS, () => this.#recent.delete(namespace));
    return { budgets, autoscalers };
  }

  async #list<Full, T>(
    type: ResourceType,
    namespace: string,
    trim: (object: Full) => T,
  ): Promise<Listed<T>> {
    const items: T[] = [];
    const selection = { namespace, labelSelector: `!${POOL_LABEL}` };
    try {
      for await (const page of this.#context.client.list<Full>(type, selection)) {
        items.push(...page.items.map((item) => trim(item)));
      }
      return { items };
    } catch (error) {
      return { failure: messageOf(error) };
    }
  }
}
