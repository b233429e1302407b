import type { TemplateSource } from '../../../api/pool.ts';
import { hashOf } from '../../../json/json.ts';
import type { Context } from '../../context.ts';
import type { AutoscalerLists, Autoscalers } from './autoscaler-lists.ts';

const LOOK_EVERY_MS = { ok: 30_000, failed: 5000 };
/** Longer than the lists are shared, and than a chart takes to write its other objects. */
const AFTER_CHANGE_MS = 3000;
const FAILURES_TO_TELL = 2;

export interface Surroundings {
  /** Those that are aimed at the source. */
  autoscalers: string[];
  /** Why these may be out of date. */
  failure?: string;
}

interface Options {
  context: Context;
  lists: AutoscalerLists;
  namespace: string;
  from: TemplateSource;
  onChange: () => void;
  signal: AbortSignal;
}

/** Keeps one pool's surroundings current, beside its reconciles, which never wait for a list. */
export class SurroundingsWatch {
  readonly #options: Options;
  #present: Surroundings = { autoscalers: [] };
  #version?: string;
  #failures = 0;
  #cancel?: () => void;

  constructor(options: Options) {
    this.#options = options;
    options.signal.addEventListener('abort', () => this.#cancel?.());
  }

  /** `version` changes with the source. */
  of(version: string): Surroundings {
    const before = this.#version;
    this.#version = version;
    if (before !== version) this.#lookAfter(before === undefined ? 0 : AFTER_CHANGE_MS);
    return this.#present;
  }

  #lookAfter(delayMs: number): void {
    this.#cancel?.();
    const { context, signal } = this.#options;
    if (!signal.aborted) this.#cancel = context.clock.after(delayMs, () => void this.#look());
  }

  async #look(): Promise<void> {
    const { lists, namespace, onChange } = this.#options;
    const version = this.#version;
    const autoscalers = await lists.in(namespace);
    const before = this.#present;
    this.#present = this.#pick(autoscalers);
    if (hashOf(before) !== hashOf(this.#present)) onChange();
    // A change meanwhile has set a time of its own.
    if (version !== this.#version) return;
    this.#lookAfter(this.#failures === 1 ? LOOK_EVERY_MS.failed : LOOK_EVERY_MS.ok);
  }

  #pick(listed: Autoscalers): Surroundings {
    if ('failure' in listed) {
      const isLasting = ++this.#failures >= FAILURES_TO_TELL;
      return { ...this.#present, failure: isLasting ? listed.failure : undefined };
    }
    this.#failures = 0;
    const { kind, name } = this.#options.from;
    const aimed = listed.items.filter(
      ({ target }) => target?.kind === kind && target.name === name,
    );
    return { autoscalers: aimed.slice(0, 5).map((autoscaler) => autoscaler.name) };
  }
}
