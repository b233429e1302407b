import type { RawResource } from '../fleet/cache/resource.ts';
import type { ConditionDraft } from '../kube/conditions.ts';
import type { Informer } from '../kube/informer.ts';
import { keyOf, type KubeObject } from '../kube/types.ts';
import { DONE, revisitAfter, type Outcome, type WorkQueue } from '../kube/work-queue.ts';
import { forEachConcurrently } from '../support/collections.ts';
import { sleep } from '../time/clock.ts';
import { createWorkQueue, type Context } from './context.ts';
import { StatusWriter, type CommonStatus, type Fields, type Pacing } from './status-writer.ts';

const WRITES_AT_ONCE = 16;

/** How long a clean stop spends on statuses that the next leader would write anyway. */
const LAST_WRITES_MS = 1000;

export interface Report<T extends { status?: CommonStatus }> {
  /** It is given the status as stored when the write begins, to keep a part of. */
  fields: (stored: T['status']) => Fields<T>;
  conditions: ConditionDraft[];
}

/**
 * Writes statuses in the background, so that a slow or refused write holds up no decision.
 * Of the reports on one resource that wait, only the latest is written.
 */
export class StatusQueue<T extends KubeObject & { status?: CommonStatus }> {
  readonly #context: Context;
  readonly #cache: Informer<T, RawResource>;
  readonly #writer: StatusWriter<T>;
  readonly #work: WorkQueue;
  readonly #waiting = new Map<string, Report<T> & { about: T }>();

  constructor(context: Context, cache: Informer<T, RawResource>, pacing: Pacing<keyof Fields<T>>) {
    this.#context = context;
    this.#cache = cache;
    this.#writer = new StatusWriter(context, cache, pacing);
    const name = `${cache.type.kind}/status`;
    this.#work = createWorkQueue(context, name, WRITES_AT_ONCE, (key) => this.#write(key));
  }

  /** `about` is the version that was reconciled, whose generation the status will name. */
  add(about: T, report: Report<T>): void {
    const key = keyOf(about.metadata);
    this.#waiting.set(key, { ...report, about });
    this.#work.add(key);
  }

  async stop(): Promise<void> {
    const flush = async (): Promise<void> => {
      await this.#work.stop();
      await forEachConcurrently([...this.#waiting.keys()], WRITES_AT_ONCE, (key) =>
        this.#write(key).catch(() => {}),
      );
    };
    await Promise.race([flush(), sleep(this.#context.clock, LAST_WRITES_MS)]);
  }

  async #write(key: string): Promise<Outcome> {
    const report = this.#waiting.get(key);
    if (!report) return DONE;
    const { about, fields, conditions } = report;
    const stored = this.#cache.get(key);
    if (stored?.metadata.uid === about.metadata.uid) {
      // An earlier report may have been written since `about` was read.
      const { status } = stored;
      const delayMs = await this.#writer.write({ ...about, status }, fields(status), conditions);
      if (delayMs !== undefined) return revisitAfter(delayMs);
    }
    if (this.#waiting.get(key) === report) this.#waiting.delete(key);
    return DONE;
  }
}
