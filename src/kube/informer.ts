import { isDeepStrictEqual } from 'node:util';
import type { Logger } from '../telemetry/log.ts';
import { backoffDelay } from '../time/backoff.ts';
import { sleep, type Clock } from '../time/clock.ts';
import type { KubeClient, Selection } from './client.ts';
import { ApiError, hasStatus } from './errors.ts';
import { keyOf, type KubeObject, type ResourceType } from './types.ts';

export interface InformerOptions<T, Full> extends Omit<Selection, 'namespace'> {
  client: KubeClient;
  clock: Clock;
  log: Logger;
  type: ResourceType;
  /** Absent: the whole cluster. */
  namespaces?: readonly string[];
  /** Cuts an object down to what is worth keeping in memory. */
  trim: (object: Full) => T;
  /** Files each object under one more key, for `inGroup`. */
  groupBy?: (object: T) => string;
  /** How long each watch lasts. One that the server has not ended soon after is taken as dead. */
  watchSeconds?: number;
}

/** `before` is absent for a new object, and `after` for a deleted one. */
export type ChangeHandler<T> = (before: T | undefined, after: T | undefined) => void;

/** Decides when an informer's first list of a namespace shows. */
export interface FirstListBarrier {
  /** Resolves to false if `show` was not called, and the list is to be made again. */
  pass(scope: string, show: () => void): Promise<boolean>;
  noteForbidden(scope: string): void;
}

export const ALL_NAMESPACES = '';
const RETRY = { firstMs: 200, longestMs: 5000 };
/** Longer than a Role is missing while it is being replaced. */
const REFUSAL_PATIENCE_MS = 10_000;

/** A cache of one resource type, kept current by listing and then watching. */
export class Informer<T extends KubeObject, Full extends KubeObject = T> {
  readonly type: ResourceType;
  /** Its namespaces, or ALL_NAMESPACES. */
  readonly scopes: readonly string[];
  readonly #options: InformerOptions<T, Full>;
  readonly #objects = new Map<string, T>();
  readonly #groups = new Map<string, Map<string, T>>();
  readonly #handlers = new Set<ChangeHandler<T>>();
  /** How far the watch of each listed namespace has got. */
  readonly #versions = new Map<string, string>();
  readonly #refusals = new Map<string, { since: number; lasting?: string }>();
  readonly #refusalHandlers = new Set<() => void>();

  constructor(options: InformerOptions<T, Full>) {
    this.type = options.type;
    this.#options = options;
    this.scopes = options.namespaces ? [...new Set(options.namespaces)] : [ALL_NAMESPACES];
  }

  get(key: string): T | undefined {
    return this.#objects.get(key);
  }

  all(): T[] {
    return [...this.#objects.values()];
  }

  inGroup(group: string): T[] {
    return [...(this.#groups.get(group)?.values() ?? [])];
  }

  onChange(handler: ChangeHandler<T>): void {
    this.#handlers.add(handler);
  }

  /** The API server's words, while it keeps refusing to show this namespace's objects. */
  refusal(namespace: string): string | undefined {
    return this.#refusals.get(this.#options.namespaces ? namespace : ALL_NAMESPACES)?.lasting;
  }

  onRefusalChange(handler: () => void): void {
    this.#refusalHandlers.add(handler);
  }

  /** Takes in the answer to a write of ours, so that the next read sees it before the watch does. */
  remember(object: Full): void {
    const scope = this.#options.namespaces ? object.metadata.namespace : ALL_NAMESPACES;
    // If the watch is past this version, it may have seen the object deleted since.
    const isAhead = isNewer(object.metadata.resourceVersion, this.#versions.get(scope) ?? '0');
    if (isAhead && this.#isSurelySelected(object)) this.#storeIfNewer(object);
  }

  /** Runs until the signal aborts, and outlasts any failure of the API server. */
  async run(barrier: FirstListBarrier, signal: AbortSignal): Promise<void> {
    await Promise.all(this.scopes.map((scope) => this.#follow(scope, barrier, signal)));
  }

  async #follow(scope: string, barrier: FirstListBarrier, signal: AbortSignal): Promise<void> {
    const { clock, log, type } = this.#options;
    let mustList = true;
    let failures = 0;
    while (!signal.aborted) {
      const startedAt = clock.monotonic();
      let retryAfterMs = 0;
      try {
        if (mustList) {
          const show = await this.#list(scope);
          if (this.#versions.has(scope)) show();
          else if (!(await barrier.pass(scope, show))) continue;
        }
        mustList = false;
        await this.#watch(scope, signal);
      } catch (error) {
        if (signal.aborted) return;
        // 410: the version is too old. 504: it is too new, as after etcd was restored.
        if (hasStatus(error, 410, 504)) mustList = true;
        if (error instanceof ApiError) retryAfterMs = error.retryAfterMs;
        const isNews = !this.#refusals.has(scope);
        if (hasStatus(error, 403, 404)) this.#noteRefusal(scope, error.message);
        if (hasStatus(error, 403)) barrier.noteForbidden(scope);
        const level =
          hasStatus(error, 410) || (hasStatus(error, 403) && !isNews) ? 'debug' : 'warn';
        const hint = hasStatus(error, 404) ? 'is its CRD installed?' : undefined;
        log[level]('Lost the watch; trying again', {
          kind: type.kind,
          namespace: scope || undefined,
          error,
          hint,
        });
      }
      // A watch that ends at once, even cleanly, must not turn into a flood of requests.
      failures = clock.monotonic() - startedAt > RETRY.longestMs ? 0 : failures + 1;
      const delay = failures === 0 ? 0 : backoffDelay(failures, RETRY);
      await sleep(clock, Math.max(delay, retryAfterMs), signal);
    }
  }

  #noteRefusal(scope: string, message: string): void {
    const now = this.#options.clock.monotonic();
    const refusal = this.#refusals.get(scope) ?? { since: now };
    this.#refusals.set(scope, refusal);
    if (refusal.lasting !== undefined || now - refusal.since < REFUSAL_PATIENCE_MS) return;
    refusal.lasting = message;
    for (const handler of this.#refusalHandlers) handler();
  }

  #noteWatching(scope: string): void {
    const refusal = this.#refusals.get(scope);
    this.#refusals.delete(scope);
    if (refusal?.lasting !== undefined) for (const handler of this.#refusalHandlers) handler();
  }

  /** Resolves to a function that puts what was listed into the cache. */
  async #list(scope: string): Promise<() => void> {
    const { client, type, trim } = this.#options;
    const inScope = (object: T): boolean => !scope || object.metadata.namespace === scope;
    const before = new Set(this.all().filter(inScope));
    const listed = new Map<string, T>();
    let version = '';
    for await (const page of client.list<Full>(type, this.#selection(scope))) {
      for (const item of page.items) listed.set(keyOf(item.metadata), trim(item));
      version = page.resourceVersion;
    }
    return () => {
      this.#replace(before, listed);
      this.#versions.set(scope, version);
    };
  }

  /** A list is the truth for all that was cached before it began, whatever the versions say. */
  #replace(before: Set<T>, listed: Map<string, T>): void {
    for (const object of before) {
      const key = keyOf(object.metadata);
      if (this.#objects.get(key) === object && !listed.has(key)) this.#set(key, undefined);
    }
    for (const [key, object] of listed) {
      const cached = this.#objects.get(key);
      if (cached?.metadata.resourceVersion === object.metadata.resourceVersion) continue;
      if (!cached || before.has(cached) || isNewerObject(object, cached)) this.#set(key, object);
    }
  }

  async #watch(scope: string, stop: AbortSignal): Promise<void> {
    const { client, clock, type, watchSeconds = 30 } = this.#options;
    // Jitter keeps the watches from all reconnecting together.
    const timeoutSeconds = Math.ceil(watchSeconds * (1 + Math.random() / 2));
    const ended = new AbortController();
    const end = (): void => ended.abort();
    const cancelOverdue = clock.after(timeoutSeconds * 1250, end);
    stop.addEventListener('abort', end);
    try {
      stop.throwIfAborted();
      const resourceVersion = this.#versions.get(scope) ?? '';
      const from = { resourceVersion, timeoutSeconds, signal: ended.signal };
      const onOpen = (): void => this.#noteWatching(scope);
      for await (const event of client.watch<Full>(type, this.#selection(scope), from, onOpen)) {
        this.#versions.set(scope, event.object.metadata.resourceVersion);
        if (event.type === 'DELETED') this.#forget(event.object);
        else if (event.type !== 'BOOKMARK') this.#storeIfNewer(event.object);
      }
    } catch (error) {
      throw ended.signal.aborted ? new Error('the watch fell silent') : error;
    } finally {
      cancelOverdue();
      stop.removeEventListener('abort', end);
    }
  }

  #selection(scope: string): Selection {
    const { labelSelector, fieldSelector, metadataOnly } = this.#options;
    return { namespace: scope || undefined, labelSelector, fieldSelector, metadataOnly };
  }

  /** No watch would ever take out an object that had left the selection before it was stored. */
  #isSurelySelected({ metadata }: Full): boolean {
    const { labelSelector } = this.#options;
    if (!labelSelector) return true;
    if (/^[\w./-]+$/.test(labelSelector)) return metadata.labels?.[labelSelector] !== undefined;
    const cached = this.#objects.get(keyOf(metadata));
    return cached !== undefined && isDeepStrictEqual(cached.metadata.labels, metadata.labels);
  }

  #storeIfNewer(object: Full): void {
    const key = keyOf(object.metadata);
    const cached = this.#objects.get(key);
    if (!cached || isNewerObject(object, cached)) {
      this.#set(key, this.#options.trim(object));
    }
  }

  #forget(object: Full): void {
    const key = keyOf(object.metadata);
    const cached = this.#objects.get(key);
    if (cached && !isNewerObject(cached, object)) this.#set(key, undefined);
  }

  #set(key: string, after: T | undefined): void {
    const before = this.#objects.get(key);
    if (after) this.#objects.set(key, after);
    else this.#objects.delete(key);
    this.#regroup(key, before, after);
    for (const handler of this.#handlers) {
      try {
        handler(before, after);
      } catch (error) {
        this.#options.log.error('A change handler failed', { kind: this.type.kind, key, error });
      }
    }
  }

  #regroup(key: string, before: T | undefined, after: T | undefined): void {
    const { groupBy } = this.#options;
    if (!groupBy) return;
    if (before) {
      const members = this.#groups.get(groupBy(before));
      members?.delete(key);
      if (members?.size === 0) this.#groups.delete(groupBy(before));
    }
    if (after) {
      const members = this.#groups.get(groupBy(after)) ?? new Map<string, T>();
      this.#groups.set(groupBy(after), members.set(key, after));
    }
  }
}

function isNewerObject(a: KubeObject, b: KubeObject): boolean {
  return isNewer(a.metadata.resourceVersion, b.metadata.resourceVersion);
}

/** Resource versions of one type are decimal numbers of any length, which only grow. */
function isNewer(a: string, b: string): boolean {
  return a.length === b.length ? a > b : a.length > b.length;
}
