import { parseJson } from '../json/json.ts';
import { readLines } from '../json/lines.ts';
import { ApiError, hasStatus } from './errors.ts';
import { readText, Transport, type ConnectionOptions } from './transport.ts';
import {
  PODS,
  resourcePath,
  type KubeObject,
  type ObjectName,
  type ResourceType,
} from './types.ts';

const DEADLINE_MS = 15_000;
const PAGE_SIZE = 250;
/** etcd stores at most 1.5 MiB an object, and JSON is larger than what it stores. */
const LONGEST_WATCH_LINE = 16 * 1024 * 1024;

export interface ClientOptions extends ConnectionOptions {
  fieldManager: string;
  /** Hears of every call: its HTTP status, or 0 when there was no answer. */
  onResponse?: (method: string, code: number, seconds: number) => void;
}

export interface Selection {
  /** Absent: all namespaces. */
  namespace?: string;
  labelSelector?: string;
  fieldSelector?: string;
  /** Ask for each object's metadata alone. */
  metadataOnly?: boolean;
}

export interface WatchEvent<T> {
  type: 'ADDED' | 'MODIFIED' | 'DELETED' | 'BOOKMARK';
  object: T;
}

export interface JsonPatchStep {
  op: 'test' | 'add' | 'replace' | 'remove';
  path: string;
  value?: unknown;
}

export interface CallOptions {
  subresource?: 'status' | 'scale';
  deadlineMs?: number;
}

interface Call extends CallOptions {
  query?: Record<string, string | undefined>;
  contentType?: string;
  accept?: string;
  body?: unknown;
}

/** The Kubernetes API in plain JSON: what goes in or comes out is never reshaped. */
export class KubeClient {
  readonly #transport: Transport;
  readonly #options: ClientOptions;
  readonly #mayWrite: () => boolean;

  constructor(options: ClientOptions, transport = new Transport(options), mayWrite = () => true) {
    this.#options = options;
    this.#transport = transport;
    this.#mayWrite = mayWrite;
  }

  /** That of the kubeconfig's context, or of the pod that this runs in. */
  get defaultNamespace(): string {
    return this.#transport.defaultNamespace;
  }

  /** A client on the same connections that refuses to write once `isLeading` turns false. */
  fenced(isLeading: () => boolean): KubeClient {
    return new KubeClient(this.#options, this.#transport, isLeading);
  }

  /** Undefined when there is no such object. */
  async get<T>(
    type: ResourceType,
    at: { namespace?: string; name: string },
    options?: CallOptions,
  ): Promise<T | undefined> {
    try {
      return await this.#call<T>('GET', type, at, { ...options });
    } catch (error) {
      if (hasStatus(error, 404)) return undefined;
      throw error;
    }
  }

  /** One page at a time, all from the same snapshot. */
  async *list<T>(
    type: ResourceType,
    { namespace, labelSelector, fieldSelector, metadataOnly }: Selection,
    options?: CallOptions,
  ): AsyncGenerator<{ items: T[]; resourceVersion: string }> {
    type Page = { items: T[] | null; metadata: { resourceVersion: string; continue?: string } };
    const accept = metadataOnly ? metadataType('PartialObjectMetadataList') : undefined;
    let next: string | undefined;
    do {
      const query = { labelSelector, fieldSelector, limit: String(PAGE_SIZE), continue: next };
      const page = await this.#call<Page>(
        'GET',
        type,
        { namespace },
        { ...options, query, accept },
      );
      yield { items: page.items ?? [], resourceVersion: page.metadata.resourceVersion };
      next = page.metadata.continue || undefined;
    } while (next !== undefined);
  }

  /** Changes after a version, until the server ends the watch or the signal aborts it. */
  async *watch<T>(
    type: ResourceType,
    { namespace, labelSelector, fieldSelector, metadataOnly }: Selection,
    from: { resourceVersion: string; timeoutSeconds: number; signal: AbortSignal },
    onOpen?: () => void,
  ): AsyncGenerator<WatchEvent<T>> {
    const query = {
      watch: 'true',
      allowWatchBookmarks: 'true',
      labelSelector,
      fieldSelector,
      resourceVersion: from.resourceVersion,
      timeoutSeconds: String(from.timeoutSeconds),
    };
    const response = await this.#transport.send({
      method: 'GET',
      path: resourcePath(type, namespace) + queryString(query),
      headers: this.#headers({
        accept: metadataOnly ? metadataType('PartialObjectMetadata') : undefined,
      }),
      signal: from.signal,
    });
    onOpen?.();
    for await (const line of readLines(response, LONGEST_WATCH_LINE)) {
      const event = parseJson(line) as
        | WatchEvent<T>
        | { type: 'ERROR'; object: { code: number; message: string } };
      if (event.type === 'ERROR') throw new ApiError(event.object.code, event.object.message);
      yield event;
    }
  }

  /** JSON from one of a pod's ports, through the API server. */
  async getFromPod(
    { namespace, name }: ObjectName,
    { port, path, headers }: { port: number; path: string; headers: Record<string, string> },
    { deadlineMs, maxLength }: { deadlineMs: number; maxLength: number },
  ): Promise<unknown> {
    const response = await this.#transport.send({
      method: 'GET',
      path: `${resourcePath(PODS, namespace, name)}:${port}/proxy${path}`,
      headers: { ...this.#headers({}), ...headers },
      signal: AbortSignal.timeout(deadlineMs),
    });
    return JSON.parse(await readText(response, maxLength));
  }

  create<T>(
    type: ResourceType,
    namespace: string,
    body: object,
    options?: CallOptions,
  ): Promise<T> {
    return this.#call('POST', type, { namespace }, { ...options, body });
  }

  /** Fails with 409 unless the object's resourceVersion is the stored one. */
  replace<T extends KubeObject>(type: ResourceType, body: T, options?: CallOptions): Promise<T> {
    return this.#call('PUT', type, body.metadata, { ...options, body });
  }

  /** Server-side apply, taking over any field that another manager has set. */
  apply<T>(type: ResourceType, body: { metadata: ObjectName }): Promise<T> {
    return this.#call('PATCH', type, body.metadata, {
      contentType: 'application/apply-patch+yaml',
      query: { force: 'true' },
      body,
    });
  }

  mergePatch<T>(
    type: ResourceType,
    at: ObjectName,
    body: object,
    options?: CallOptions,
  ): Promise<T> {
    const contentType = 'application/merge-patch+json';
    return this.#call('PATCH', type, at, { ...options, contentType, body });
  }

  jsonPatch<T>(
    type: ResourceType,
    at: ObjectName,
    body: JsonPatchStep[],
    options?: CallOptions,
  ): Promise<T> {
    const contentType = 'application/json-patch+json';
    return this.#call('PATCH', type, at, { ...options, contentType, body });
  }

  /** Deletes that very object, never a later one of the same name. One that is gone is no error. */
  async delete(type: ResourceType, { metadata }: KubeObject): Promise<void> {
    try {
      await this.#call('DELETE', type, metadata, {
        body: { preconditions: { uid: metadata.uid } },
      });
    } catch (error) {
      if (!hasStatus(error, 404, 409)) throw error;
    }
  }

  close(): void {
    this.#transport.close();
  }

  async #call<T>(
    method: string,
    type: ResourceType,
    at: Partial<ObjectName>,
    call: Call,
  ): Promise<T> {
    const writes = method !== 'GET';
    if (writes && !this.#mayWrite()) throw new Error('not the leader, so nothing is written');

    const { deadlineMs = DEADLINE_MS, subresource } = call;
    const path = resourcePath(type, at.namespace, at.name) + (subresource ? `/${subresource}` : '');
    const managed = writes && method !== 'DELETE';
    const query = { ...call.query, fieldManager: managed ? this.#options.fieldManager : undefined };
    const deadline = new AbortController();
    const timer = setTimeout(() => deadline.abort(), deadlineMs);
    const startedAt = performance.now();
    let code = 0;
    try {
      const response = await this.#transport.send({
        method,
        path: path + queryString(query),
        headers: this.#headers(call),
        body: call.body === undefined ? undefined : JSON.stringify(call.body),
        signal: deadline.signal,
      });
      code = response.statusCode ?? 0;
      return parseJson(await readText(response)) as T;
    } catch (error) {
      if (error instanceof ApiError) code = error.code;
      if (!deadline.signal.aborted) throw error;
      throw new Error(
        `${method} ${path} got no answer in ${deadlineMs} ms from ${this.#transport.description}`,
        { cause: error },
      );
    } finally {
      clearTimeout(timer);
      this.#options.onResponse?.(method, code, (performance.now() - startedAt) / 1000);
    }
  }

  #headers({ accept, contentType }: Call): Record<string, string> {
    return {
      accept: accept ?? 'application/json',
      'content-type': contentType ?? 'application/json',
      'user-agent': this.#options.fieldManager,
    };
  }
}

function metadataType(kind: string): string {
  return `application/json;as=${kind};g=meta.k8s.io;v=v1`;
}

function queryString(query: Record<string, string | undefined>): string {
  const present = Object.entries(query).filter((pair): pair is [string, string] => !!pair[1]);
  return present.length === 0 ? '' : `?${new URLSearchParams(present).toString()}`;
}
