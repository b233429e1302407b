import type { RawResource } from '../fleet/cache/resource.ts';
import { canonicalJson, hashOf } from '../json/json.ts';
import { toConditions, type Condition, type ConditionDraft } from '../kube/conditions.ts';
import { hasStatus, isRefusal } from '../kube/errors.ts';
import type { Informer } from '../kube/informer.ts';
import { keyOf, type KubeObject } from '../kube/types.ts';
import { messageOf } from '../support/errors.ts';
import type { Context } from './context.ts';

export interface CommonStatus {
  observedGeneration?: number;
  conditions?: Condition[];
}

export type Fields<T extends { status?: CommonStatus }> = Omit<
  NonNullable<T['status']>,
  keyof CommonStatus
>;

/** A change to these fields alone is written at most once in the interval. */
export interface Pacing<Field> {
  fields: Field[];
  intervalMs: number;
}

/** Writes a kind's status when it has changed, and records each change of readiness as an Event. */
export class StatusWriter<T extends KubeObject & { status?: CommonStatus }> {
  readonly #context: Context;
  readonly #cache: Informer<T, RawResource>;
  readonly #pacing: Pacing<keyof Fields<T>>;
  readonly #writtenAt = new Map<string, number>();
  /** Where the API server stored less than it was sent: a hash of both, so that it is sent once. */
  readonly #pruned = new Map<string, string>();

  constructor(
    context: Context,
    cache: Informer<T, RawResource>,
    pacing: Pacing<keyof Fields<T>> = { fields: [], intervalMs: 0 },
  ) {
    this.#context = context;
    this.#cache = cache;
    this.#pacing = pacing;
    cache.onChange((before, after) => {
      if (!before || after) return;
      this.#writtenAt.delete(keyOf(before.metadata));
      this.#pruned.delete(keyOf(before.metadata));
    });
  }

  /** Replaces the whole status. If pacing holds it back, resolves to the delay until it may go. */
  async write(
    resource: T,
    fields: Fields<T>,
    conditions: ConditionDraft[],
  ): Promise<number | undefined> {
    const { client, clock } = this.#context;
    const { metadata, status: before = {} } = resource;
    const status = {
      ...fields,
      observedGeneration: metadata.generation,
      conditions: toConditions(conditions, before.conditions, metadata.generation, clock.now()),
    };
    if (canonicalJson(status) === canonicalJson(before)) return undefined;

    const key = keyOf(metadata);
    if (this.#pruned.has(key) && this.#pruned.get(key) === hashOf([status, before]))
      return undefined;
    const age = clock.monotonic() - (this.#writtenAt.get(key) ?? -Infinity);
    if (age < this.#pacing.intervalMs && this.#unpaced(status) === this.#unpaced(before)) {
      return this.#pacing.intervalMs - age;
    }

    try {
      const written = await client.jsonPatch<RawResource>(
        this.#cache.type,
        metadata,
        [
          { op: 'test', path: '/metadata/uid', value: metadata.uid },
          { op: 'add', path: '/status', value: status },
        ],
        { subresource: 'status' },
      );
      this.#cache.remember(written);
      this.#notePruning(key, status, written.status);
    } catch (error) {
      if (hasStatus(error, 404)) return undefined;
      if (isRefusal(error) || hasStatus(error, 500))
        this.#announceStale(resource, messageOf(error));
      throw error;
    }
    if (this.#cache.get(key)) this.#writtenAt.set(key, clock.monotonic());
    this.#announce(resource, status.conditions);
    return undefined;
  }

  #notePruning(key: string, sent: object, stored: unknown): void {
    if (canonicalJson(sent) === canonicalJson(stored) || !this.#cache.get(key)) {
      this.#pruned.delete(key);
      return;
    }
    if (this.#pruned.size === 0) {
      this.#context.log.warn('The API server drops fields of status', {
        kind: this.#cache.type.kind,
        hint: 'apply the CRDs of this release',
      });
    }
    this.#pruned.set(key, hashOf([sent, stored]));
  }

  /** No condition can say this. */
  #announceStale(resource: T, cause: string): void {
    this.#context.events.record(this.#cache.type, resource, {
      type: 'Warning',
      reason: 'StatusNotWritten',
      message: `The status is out of date, since the API server refuses it: ${cause}`,
    });
  }

  #unpaced(status: object): string {
    const paced: PropertyKey[] = this.#pacing.fields;
    return canonicalJson(
      Object.fromEntries(Object.entries(status).filter(([k]) => !paced.includes(k))),
    );
  }

  #announce(resource: T, conditions: ConditionDraft[]): void {
    for (const { type, status, reason, message } of conditions) {
      const before = resource.status?.conditions?.find((condition) => condition.type === type);
      if (before?.status === status && before.reason === reason) continue;
      const isBad = type === 'Ready' ? status === 'False' : type === 'Warning' && status === 'True';
      if (!isBad && !(type === 'Ready' && status === 'True')) continue;
      // Work in progress is not ready, but nothing is wrong.
      const progressing = type === 'Ready' && conditions.some((c) => c.type === 'Reconciling');
      const event = {
        type: isBad && !progressing ? 'Warning' : 'Normal',
        reason,
        message,
      } as const;
      this.#context.events.record(this.#cache.type, resource, event);
    }
  }
}
