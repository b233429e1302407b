import type { TemplateSource } from '../../../api/pool.ts';
import { hashOf } from '../../../json/json.ts';
import { selects } from '../../../kube/label-selector.ts';
import type { Context } from '../../context.ts';
import type { NeighbourLists, Neighbours } from './neighbours.ts';

const LOOK_EVERY_MS = { ok: 30_000, failed: 5000 };
/** Longer than the lists are shared, and than a chart takes to write its other objects. */
const AFTER_CHANGE_MS = 3000;
const FAILURES_TO_TELL = 2;

/** What concerns one pool among its neighbours. */
export interface Surroundings {
  /** Those that cover the pool's pods. Absent until it is known. */
  budgets?: string[];
  /** Those that are aimed at the source. */
  autoscalers: string[];
  /** Why these may be out of date. */
  failure?: string;
}

interface Options {
  context: Context;
  lists: NeighbourLists;
  namespace: string;
  from: TemplateSource;
  onChange: () => void;
  signal: AbortSignal;
}

/** Keeps one pool's surroundings current, beside its reconciles, which never wait for a list. */
export class SurroundingsWatch {
  readonly #options: Options;
  #present: Surroundings = { autoscalers: [] };
  #subject?: { version: string; labels: Record<string, string> };
  #failures = 0;
  #cancel?: () => void;

  constructor(options: Options) {
    this.#options = options;
    options.signal.addEventListener('abort', () => this.#cancel?.());
  }

  /** `version` changes with the source. `labels` are those of the pool's pods. */
  of(version: string, labels: Record<string, string>): Surroundings {
    const before = this.#subject;
    this.#subject = { version, labels };
    if (before?.version !== version) this.#lookAfter(before ? AFTER_CHANGE_MS : 0);
    return this.#present;
  }

  #lookAfter(delayMs: number): void {
    this.#cancel?.();
    const { context, signal } = this.#options;
    if (!signal.aborted) this.#cancel = context.clock.after(delayMs, () => void this.#look());
  }

  async #look(): Promise<void> {
    const { lists, namespace, onChange } = this.#options;
    const version = this.#subject?.version;
    const neighbours = await lists.in(namespace);
    const before = this.#present;
    this.#present = this.#pick(neighbours);
    if (hashOf(before) !== hashOf(this.#present)) onChange();
    // A change meanwhile has set a time of its own.
    if (version !== this.#subject?.version) return;
    this.#lookAfter(this.#failures === 1 ? LOOK_EVERY_MS.failed : LOOK_EVERY_MS.ok);
  }

  #pick({ budgets, autoscalers }: Neighbours): Surroundings {
    const { from } = this.#options;
    const labels = this.#subject?.labels ?? {};
    const [failure] = [budgets, autoscalers].flatMap((list) =>
      'failure' in list ? list.failure : [],
    );
    this.#failures = failure === undefined ? 0 : this.#failures + 1;
    return {
      budgets:
        'items' in budgets
          ? namesOf(budgets.items.filter(({ selector }) => selects(selector, labels)))
          : this.#present.budgets,
      autoscalers:
        'items' in autoscalers
          ? namesOf(
              autoscalers.items.filter(
                ({ target }) => target?.kind === from.kind && target.name === from.name,
              ),
            )
          : this.#present.autoscalers,
      failure: this.#failures >= FAILURES_TO_TELL ? failure : undefined,
    };
  }
}

function namesOf(objects: { name: string }[]): string[] {
  return objects.slice(0, 5).map(({ name }) => name);
}
