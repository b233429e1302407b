import { isDeepStrictEqual } from 'node:util';
import { QUEUE_FINALIZER } from '../../api/queue.ts';
import type { Publisher, Route } from '../../brokers/publisher.ts';
import type { QueueDefinition } from '../../protocol/queue-directives.ts';
import { brokerKeyOf, type Caches, type QueueResource } from '../cache/caches.ts';
import { celeryName, queueKeyOf } from '../cache/queue-name.ts';
import { governing } from './governing.ts';

/** What one CeleryQueue asks of the pools. */
export interface Directive {
  paused: boolean;
  /** From status, so that workers never get one that the broker has refused. */
  definition?: QueueDefinition;
  /** It is about to be declared. A worker that started now would create it as the app has it. */
  awaited: boolean;
}

/** By queue name. A broker's map is replaced when it changes, so it can key a cache. */
export type BrokerDirectives = ReadonlyMap<string, Directive>;

const NONE: BrokerDirectives = new Map();

/** The queues that are paused or declared, by broker. */
export class Directives {
  readonly #cache: Caches['queues'];
  readonly #byBroker = new Map<string, Map<string, Directive>>();
  readonly #snapshots = new Map<string, BrokerDirectives>();
  /** By queueKey: the last valid version of an object whose spec has been edited into a bad one. */
  readonly #lastValid = new Map<string, QueueResource>();
  readonly #listeners: ((brokerKey: string) => void)[] = [];

  constructor(cache: Caches['queues']) {
    this.#cache = cache;
    cache.onChange((before, after) => {
      const held = this.#lastValid.values().find((r) => r.metadata.uid === before?.metadata.uid);
      const earlier = held ?? before;
      if (held) this.#lastValid.delete(queueKeyOf(held));
      if (earlier?.spec.ok && after?.spec.ok === false)
        this.#lastValid.set(queueKeyOf(earlier), earlier);
      for (const resource of [earlier, after]) if (resource) this.#update(resource);
    });
    for (const resource of cache.all()) this.#update(resource);
  }

  onChange(listener: (brokerKey: string) => void): void {
    this.#listeners.push(listener);
  }

  of(brokerKey: string): BrokerDirectives {
    const live = this.#byBroker.get(brokerKey);
    if (!live) return NONE;
    const snapshot = this.#snapshots.get(brokerKey) ?? new Map(live);
    this.#snapshots.set(brokerKey, snapshot);
    return snapshot;
  }

  /** False for a queue that more pods would not help: one that is paused, or a broadcast. */
  isDemand(brokerKey: string, queue: string): boolean {
    const directive = this.#byBroker.get(brokerKey)?.get(queue);
    return !directive?.paused && !directive?.definition?.broadcast;
  }

  /** A broadcast queue is only a name. What is sent to it must go to its exchange. */
  publisherFor(brokerKey: string, route: Route, publisher: Publisher): Publisher {
    const definition = this.#byBroker.get(brokerKey)?.get(route.queue)?.definition;
    if (!definition?.broadcast || route.exchange !== undefined) return publisher;
    const exchange = definition.exchange.name;
    return {
      exactlyOnce: publisher.exactlyOnce,
      seesMessages: publisher.seesMessages,
      get blocked() {
        return publisher.blocked;
      },
      open: ({ queue }) => publisher.open({ queue, exchange }),
      reached: (series) => publisher.reached(series),
      locate: (given, taskId) => publisher.locate(given, taskId),
    };
  }

  #update(resource: QueueResource): void {
    if (!resource.spec.ok) return;
    const brokerKey = brokerKeyOf(resource);
    const name = celeryName(resource, resource.spec.value);
    const key = queueKeyOf(resource);
    const held = directiveOf(this.#lastValid.get(key));
    const directive = held ? { ...held, awaited: false } : directiveOf(governing(this.#cache, key));
    const live = this.#byBroker.get(brokerKey) ?? new Map<string, Directive>();
    if (isDeepStrictEqual(live.get(name), directive)) return;
    if (directive) live.set(name, directive);
    else live.delete(name);
    if (live.size > 0) this.#byBroker.set(brokerKey, live);
    else this.#byBroker.delete(brokerKey);
    this.#snapshots.delete(brokerKey);
    for (const listener of this.#listeners) listener(brokerKey);
  }
}

function directiveOf(resource: QueueResource | undefined): Directive | undefined {
  if (!resource?.spec.ok) return undefined;
  const { metadata, status } = resource;
  const { declare, paused } = resource.spec.value;
  const deleting = metadata.deletionTimestamp !== undefined;
  const definition = declare && status?.declared;
  const judged = status?.observedGeneration === metadata.generation;
  const directive = {
    // Workers let go of a queue before it is deleted.
    paused: paused || (deleting && (metadata.finalizers ?? []).includes(QUEUE_FINALIZER)),
    definition,
    awaited: declare !== undefined && !definition && !judged && !deleting,
  };
  return directive.paused || definition || directive.awaited ? directive : undefined;
}
