import { hasStatus, isRefusal } from '../../kube/errors.ts';
import type { ObjectName } from '../../kube/types.ts';
import { messageOf } from '../../support/errors.ts';
import { backoffDelay } from '../../time/backoff.ts';
import type { Context } from '../context.ts';

/** A failure that is no refusal, such as a conflict or a restart of the API server, often passes. */
const TELL_AFTER_MS = 5000;

export interface WriteFailure {
  /** The API server turned the object down, and did not just fail to answer. */
  refused: boolean;
  conflict: boolean;
  message: string;
}

/** It counts as a refusal, though the API server was not asked. */
export class Unwritable extends Error {}

/**
 * One of the writes that a pool keeps making. Its failure holds up no other step: it is kept for
 * the pool's conditions, and tried again with backoff.
 */
export class Write {
  readonly #context: Context;
  readonly #fields: ObjectName & { write: string };
  readonly #longestMs: number;
  #failing?: WriteFailure & { wanted: string; count: number; since: number; retryAt: number };

  constructor(context: Context, pool: ObjectName, write: string, longestMs = 30_000) {
    this.#context = context;
    this.#fields = { namespace: pool.namespace, name: pool.name, write };
    this.#longestMs = longestMs;
  }

  /** Absent until the failure is worth telling. */
  get failure(): WriteFailure | undefined {
    const failing = this.#failing;
    const lasts = (since: number): boolean =>
      this.#context.clock.monotonic() - since >= TELL_AFTER_MS;
    return failing && (failing.refused || (failing.count > 1 && lasts(failing.since)))
      ? failing
      : undefined;
  }

  /** Absent unless the last attempt failed. */
  get retryInMs(): number | undefined {
    return this.#failing && Math.max(this.#failing.retryAt - this.#context.clock.monotonic(), 1);
  }

  /**
   * Never rejects. Resolves to undefined if the write failed, or may not be tried again yet. After a
   * refusal, something else that is `wanted` is tried at once.
   */
  async attempt<T>(wanted: string, write: () => Promise<T>): Promise<T | undefined> {
    const { clock, log } = this.#context;
    const before =
      this.#failing?.refused && this.#failing.wanted !== wanted ? undefined : this.#failing;
    const startedAt = clock.monotonic();
    if (before && startedAt < before.retryAt) return undefined;
    try {
      const result = await write();
      this.#failing = undefined;
      return result;
    } catch (error) {
      const refused = isRefusal(error) || error instanceof Unwritable;
      const conflict = hasStatus(error, 409);
      const count = (before?.count ?? 0) + 1;
      const delayMs = backoffDelay(count, {
        firstMs: refused ? 2000 : 100,
        longestMs: this.#longestMs,
      });
      const since = before?.since ?? startedAt;
      const retryAt = clock.monotonic() + delayMs;
      this.#failing = {
        refused,
        conflict,
        message: messageOf(error),
        wanted,
        count,
        since,
        retryAt,
      };
      // A first conflict only means that the cache was behind. A refusal goes into a condition.
      const isRoutine = count === 1 ? conflict : refused;
      log[isRoutine ? 'debug' : 'warn']('A write failed; trying again', {
        ...this.#fields,
        count,
        error,
      });
      return undefined;
    }
  }

  /** There is nothing to write any more. */
  forget(): void {
    this.#failing = undefined;
  }
}
