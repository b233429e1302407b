import { isDeepStrictEqual } from 'node:util';
import { BrokerError, type Broker, type BrokerSettings } from '../../brokers/broker.ts';
import { openBroker } from '../../brokers/open.ts';
import type { Admit } from '../../brokers/server.ts';
import { hashOf } from '../../json/json.ts';
import { keyOf, nameOf } from '../../kube/types.ts';
import type { ReadFailure, Reason, UseFailure } from '../../reasons/catalogue.ts';
import { parseDuration } from '../../time/duration.ts';
import type { BrokerResource } from '../cache/caches.ts';
import type { FleetContext } from '../context.ts';
import { ServerOwners } from '../owners/owners.ts';
import type { QueueIndex } from '../queues/queue-index.ts';
import { DepthPoller, type Failure, type Health, type Reading } from './depth-poller.ts';

type Entry = { failure: Failure } | { fingerprint: string; broker: Broker; poller: DepthPoller };

/** The one connection to each CeleryBroker, and the latest that was read over it. */
export class BrokerConnections {
  readonly owners: ServerOwners;
  readonly #context: FleetContext;
  readonly #indexes: QueueIndex[];
  readonly #entries = new Map<string, Entry>();
  /** By key: the UID and generation of the resource that its entry was made from. */
  readonly #versions = new Map<string, string>();
  readonly #healthListeners: ((brokerKey: string) => void)[] = [];
  readonly #readingListeners: ((brokerKey: string, queue: string) => void)[] = [];

  /** It reads every queue that is in one of the indexes. */
  constructor(context: FleetContext, indexes: QueueIndex[]) {
    this.#context = context;
    this.#indexes = indexes;
    this.owners = new ServerOwners(context);
    this.owners.onChange((key) => this.#notify(key));
    for (const index of indexes) index.onChange((key) => this.#open(key)?.poller.wake());
    context.caches.brokers.onChange((before, after) => {
      const hasChanged = pollIntervalOf(before) !== pollIntervalOf(after);
      if (after && hasChanged) this.#open(keyOf(after.metadata))?.poller.wake();
    });
  }

  onHealthChange(listener: (brokerKey: string) => void): void {
    this.#healthListeners.push(listener);
  }

  onReadingChange(listener: (brokerKey: string, queue: string) => void): void {
    this.#readingListeners.push(listener);
  }

  /** Absent while the resource is missing or its settings are unusable. */
  broker(key: string): Broker | undefined {
    return this.#open(key)?.broker;
  }

  health(key: string): Health {
    const entry = this.#entries.get(key);
    if (entry) return 'failure' in entry ? entry.failure : entry.poller.health;
    if (this.#context.caches.brokers.get(key)) return { state: 'pending' };
    const message =
      "it is not in this namespace, or not within the operator's selector; create it, or change spec.broker";
    return { state: 'failed', reason: 'NotFound', message };
  }

  reading(key: string, queue: string): Reading {
    const health = this.health(key);
    if (health.state === 'failed') return health;
    return this.#open(key)?.poller.reading(queue) ?? { state: 'pending' };
  }

  /** Keeps the connection if the settings are those that it was made with. */
  connect(key: string, settings: Omit<BrokerSettings, 'clock'>): void {
    const { clock, log, caches } = this.#context;
    const fingerprint = hashOf(settings);
    if (this.#open(key)?.fingerprint === fingerprint) return;
    let broker: Broker;
    try {
      const admit: Admit = (identify) => this.owners.admit(key, identify);
      broker = openBroker({ ...settings, admit, clock });
    } catch (error) {
      if (!(error instanceof BrokerError)) throw error;
      this.fail(key, error.reason, error.message);
      return;
    }
    const poller = new DepthPoller({
      broker,
      clock,
      log: log.child({ broker: key }),
      queues: () => [...new Set(this.#indexes.flatMap((index) => [...index.queues(key)]))],
      leastIntervalMs: () => pollIntervalOf(caches.brokers.get(key)),
      onHealthChange: () => this.#notify(key),
      onReadingChange: (queue) => this.#readingListeners.forEach((listen) => listen(key, queue)),
    });
    this.#replace(key, { fingerprint, broker, poller });
  }

  fail(key: string, reason: ReadFailure, message: string): void {
    const entry = { failure: { state: 'failed', reason, message } } as const;
    if (!isDeepStrictEqual(this.#entries.get(key), entry)) this.#replace(key, entry);
  }

  /** Follows connect() or fail(). */
  noteVersion(resource: BrokerResource): void {
    const key = keyOf(resource.metadata);
    if (this.#versions.get(key) === versionOf(resource)) return;
    this.#versions.set(key, versionOf(resource));
    this.#notify(key);
  }

  /** The resource has been edited, and the connection may still be to its earlier address. */
  isBehind(key: string): boolean {
    const resource = this.#context.caches.brokers.get(key);
    return resource !== undefined && this.#versions.get(key) !== versionOf(resource);
  }

  remove(key: string): void {
    this.#versions.delete(key);
    if (this.#entries.has(key)) this.#replace(key, undefined);
  }

  async stop(): Promise<void> {
    this.owners.stop();
    const pollers = [...this.#entries.keys()].flatMap((key) => this.#open(key)?.poller ?? []);
    await Promise.allSettled(pollers.map((poller) => poller.stop()));
  }

  #open(key: string): Exclude<Entry, { failure: Failure }> | undefined {
    const entry = this.#entries.get(key);
    return entry && 'poller' in entry ? entry : undefined;
  }

  #replace(key: string, entry: Entry | undefined): void {
    // Not awaited: closing a dead connection may take until its deadline.
    this.#open(key)
      ?.poller.stop()
      .catch(() => this.#context.log.debug('Could not close a connection', { broker: key }));
    if (entry) this.#entries.set(key, entry);
    else this.#entries.delete(key);
    this.owners.set(key, this.broker(key));
    this.#notify(key);
  }

  #notify(key: string): void {
    for (const listener of this.#healthListeners) listener(key);
  }
}

function versionOf({ metadata }: BrokerResource): string {
  return `${metadata.uid} ${metadata.generation}`;
}

function pollIntervalOf(broker: BrokerResource | undefined): number {
  return parseDuration((broker?.spec.ok && broker.spec.value.pollInterval) || '0s');
}

/** A broker's failure, worded for the condition of a resource that uses the broker. */
export function describeBrokerFailure(
  brokerKey: string,
  { reason, message }: Omit<Failure, 'reason'> & { reason: UseFailure },
): [Reason, string] {
  return [`Broker${reason}`, `CeleryBroker "${nameOf(brokerKey).name}": ${message}`];
}
