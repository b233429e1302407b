import { randomBytes } from 'node:crypto';
import { hashOf } from '../json/json.ts';
import type { Reason } from '../reasons/catalogue.ts';
import { setNewest } from '../support/collections.ts';
import type { Logger } from '../telemetry/log.ts';
import type { Clock } from '../time/clock.ts';
import type { KubeClient } from './client.ts';
import { shorten, timestamp } from './conditions.ts';
import { hasStatus } from './errors.ts';
import { EVENTS, type KubeObject, type ResourceType } from './types.ts';

export interface KubeEvent {
  type: 'Normal' | 'Warning';
  reason: Reason;
  message: string;
  /** Events with the same value are recorded once, even by different leaders. */
  once?: string;
}

export interface EventRecorderOptions {
  client: KubeClient;
  clock: Clock;
  log: Logger;
  component: string;
}

const MOST_PENDING = 2000;
const MOST_REMEMBERED = 4096;
const LONGEST_MESSAGE = 1024;

/** Logs and writes Events in the background. A repeat raises the count of the earlier Event. */
export class EventRecorder {
  readonly #options: EventRecorderOptions;
  /** The Event that stands for each recent message, least recently used first. */
  readonly #recent = new Map<string, { name: string; count: number }>();
  readonly #recordedOnce = new Map<string, true>();
  #pending = 0;
  #tail = Promise.resolve();

  constructor(options: EventRecorderOptions) {
    this.#options = options;
  }

  record(type: ResourceType, object: KubeObject, event: KubeEvent): void {
    const { namespace, name, uid } = object.metadata;
    const { log, clock } = this.#options;
    if (event.once !== undefined) {
      const key = hashOf([uid, event.reason, event.once]);
      if (this.#recordedOnce.has(key)) return;
      setNewest(this.#recordedOnce, key, true, MOST_REMEMBERED);
    }
    const fields = { kind: type.kind, namespace, name, reason: event.reason };
    log[event.type === 'Warning' ? 'warn' : 'info'](event.message, fields);
    // Events are best effort: when the API server is away, the log still has them.
    if (this.#pending >= MOST_PENDING) return;
    this.#pending++;
    const time = timestamp(clock.now());
    this.#tail = this.#tail
      .then(() => this.#write(type, object, event, time))
      .catch((error: unknown) => log.debug('Could not write an Event', { ...fields, error }))
      .finally(() => this.#pending--);
  }

  /** Resolves when all that was recorded so far has been written, or has failed. */
  flush(): Promise<void> {
    return this.#tail;
  }

  async #write(
    { apiVersion, kind }: ResourceType,
    { metadata: { namespace, name, uid } }: KubeObject,
    event: KubeEvent,
    time: string,
  ): Promise<void> {
    const { client, component } = this.#options;
    const key = hashOf([uid, event.reason, event.once ?? [event.type, event.message]]);
    const earlier = this.#recent.get(key);
    this.#recent.delete(key);

    if (earlier) {
      const patch = { count: ++earlier.count, lastTimestamp: time };
      try {
        await client.mergePatch(EVENTS, { namespace, name: earlier.name }, patch);
        this.#recent.set(key, earlier);
        return;
      } catch (error) {
        // The API server drops Events after an hour.
        if (!hasStatus(error, 404)) throw error;
      }
    }

    const suffix = event.once === undefined ? randomBytes(8).toString('hex') : key;
    const eventName = `${name.slice(0, 200).replace(/[-.]+$/, '')}.${suffix}`;
    if (event.once === undefined) {
      setNewest(this.#recent, key, { name: eventName, count: 1 }, MOST_REMEMBERED);
    }
    await client.create(EVENTS, namespace, {
      metadata: { namespace, name: eventName },
      involvedObject: { apiVersion, kind, namespace, name, uid },
      type: event.type,
      reason: event.reason,
      message: shorten(event.message, LONGEST_MESSAGE),
      source: { component },
      reportingComponent: component,
      firstTimestamp: time,
      lastTimestamp: time,
      count: 1,
    });
  }
}
