import type { RedisOptions } from './options.ts';

const HIGHEST_PRIORITY_NUMBER = 9;

/** The names that kombu gives its keys. */
export class RedisKeys {
  readonly #options: RedisOptions;
  readonly unacked: string;
  readonly unackedIndex: string;
  /** Also joins the three parts of a binding. */
  readonly separator: string;

  constructor(options: RedisOptions) {
    this.#options = options;
    this.unacked = this.prefixed(options.unackedKey);
    this.unackedIndex = this.prefixed(options.unackedIndexKey);
    this.separator = options.separator;
  }

  prefixed(key: string): string {
    return this.#options.keyPrefix + key;
  }

  /** Every list of a queue, one for each priority step. */
  lists(queue: string): string[] {
    return this.#options.prioritySteps.map((step) => this.#listOfStep(queue, step));
  }

  /** The list that a message of this priority is pushed to. */
  list(queue: string, priority = 0): string {
    const steps = this.#options.prioritySteps;
    const clamped = Math.min(Math.max(priority, 0), HIGHEST_PRIORITY_NUMBER);
    // Below the first step, kombu's index of -1 lands on the last.
    return this.#listOfStep(queue, steps.findLast((step) => step <= clamped) ?? steps.at(-1) ?? 0);
  }

  bindings(exchange: string): string {
    return this.prefixed(`_kombu.binding.${exchange}`);
  }

  #listOfStep(queue: string, step: number): string {
    return this.prefixed(step === 0 ? queue : `${queue}${this.separator}${step}`);
  }
}
