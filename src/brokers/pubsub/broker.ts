import { EMPTY_DEPTH, type QueueDepth } from '../../protocol/queue-depth.ts';
import type { Warning } from '../../reasons/warning.ts';
import { forEachConcurrently, setNewest } from '../../support/collections.ts';
import type { Clock } from '../../time/clock.ts';
import { BlindPublisher } from '../blind-publisher.ts';
import { BrokerError, type Broker, type BrokerSettings } from '../broker.ts';
import { envelope } from '../envelope.ts';
import { PublishError, type Publish, type Route } from '../publisher.ts';
import type { Recovery } from '../recovery.ts';
import { textOption } from '../transport-options.ts';
import { ABILITIES } from './abilities.ts';
import { accessFor } from './access.ts';
import { Google } from './google.ts';
import { GoogleRefusal } from './http.ts';
import { findSubscription, subscriptionId } from './subscriptions.ts';
import type { PubSubUrl } from './url.ts';
import { Watch } from './watch.ts';

const CALLS_AT_ONCE = 16;
const MOST_WATCHES = 20_000;
/** A project may describe 100 subscriptions a second, and the workers need their share. */
const MS_A_MISSING_QUEUE = 50;
const IDLE_POLL_INTERVAL_MS = 60_000;

export class PubSubBroker implements Broker {
  readonly transport = 'pubsub';
  readonly abilities = ABILITIES;
  readonly address: string;
  readonly publisher: BlindPublisher;
  readonly recovery: Recovery = {
    countSetAside: (names) => Promise.all(names.map((name) => this.#countSetAside(name))),
  };
  warnings: Warning[] = [];
  readonly #google: Google;
  readonly #project: string;
  readonly prefix: string;
  readonly #clock: Clock;
  /** By subscription. */
  readonly #watches = new Map<string, Watch>();
  #missing = 0;

  constructor({ project }: PubSubUrl, settings: BrokerSettings) {
    const { transportOptions, cloudIdentity, clock } = settings;
    this.prefix = textOption(transportOptions, 'queue_name_prefix') ?? 'kombu-';
    this.#google = new Google(accessFor(transportOptions, cloudIdentity), settings);
    this.#project = project;
    this.#clock = clock;
    this.address = `${this.#google.address}/${project}`;
    // A look can miss a message, so only a worker's word says where one is.
    this.publisher = new BlindPublisher({ title: 'Pub/Sub', open: (route) => this.#open(route) });
  }

  async readDepths(queues: readonly string[]): Promise<Map<string, QueueDepth | BrokerError>> {
    // An open pull is silent whether or not the network is, so each read makes a call that is not.
    await this.#check();
    const watches = [...new Set(queues.map((queue) => this.#watch(queue)))];
    const depths = new Map<Watch, QueueDepth | BrokerError>();
    const noteRefusal =
      (watch: Watch) =>
      (error: unknown): void => {
        if (!(error instanceof BrokerError) || error.reason !== 'Refused') throw error;
        depths.set(watch, error);
      };
    await forEachConcurrently(watches, CALLS_AT_ONCE, (watch) =>
      watch.describe().catch(noteRefusal(watch)),
    );
    const described = watches.filter((watch) => !depths.has(watch));
    await Promise.all(
      described.map((watch) =>
        watch.read().then((depth) => depths.set(watch, depth), noteRefusal(watch)),
      ),
    );
    this.#missing = watches.filter(({ exists }) => !exists).length;
    const warnings = watches.flatMap(({ warning }) => warning ?? []);
    this.warnings = [...Map.groupBy(warnings, ({ reason }) => reason).values()].flatMap(
      ([first]) => first ?? [],
    );
    return new Map(queues.map((queue) => [queue, depths.get(this.#watch(queue)) ?? EMPTY_DEPTH]));
  }

  pollIntervalMs(queueCount: number): number {
    if (queueCount === 0) return IDLE_POLL_INTERVAL_MS;
    return Math.max(ABILITIES.pollIntervalMs, this.#missing * MS_A_MISSING_QUEUE);
  }

  async close(): Promise<void> {
    await Promise.all(this.#watches.values().map((watch) => watch.settle()));
    this.#google.close();
  }

  #watch(queue: string): Watch {
    const id = subscriptionId(this.prefix, queue);
    const watch = this.#watches.get(id) ?? new Watch(this.#google, this.#project, id, this.#clock);
    setNewest(this.#watches, id, watch, MOST_WATCHES);
    return watch;
  }

  /** Whether Google answers and knows the login. Rights may be granted for each subscription. */
  async #check(): Promise<void> {
    await findSubscription(this.#google, this.#project, 'celery-operator').catch(
      (error: unknown) => {
        if (!(error instanceof GoogleRefusal) || error.reason !== 'Refused') throw error;
      },
    );
  }

  /** A pull that stayed open on a quarantine would get in the way of a replay. */
  async #countSetAside(quarantine: string): Promise<number> {
    try {
      return await this.#watch(quarantine).countOnce();
    } catch (error) {
      if (error instanceof BrokerError && error.reason === 'Refused') return 0;
      throw error;
    }
  }

  async #open(route: Route): Promise<Publish> {
    // Asked each time: a topic takes a message that no subscription will get, and says nothing.
    const id = subscriptionId(this.prefix, route.queue);
    const subscription = await findSubscription(this.#google, this.#project, id);
    if (!subscription) {
      const message = `subscription ${id} does not exist; the task is sent once a worker has created it`;
      throw new PublishError('Unroutable', message);
    }
    const { topic, routingKey = route.queue } = subscription;
    return async (message) => {
      const data = Buffer.from(envelope(message, route, message.id)).toString('base64');
      try {
        await this.#google.call({
          service: 'pubsub',
          method: 'POST',
          path: `/v1/${topic.replaceAll(/[%+]/g, encodeURIComponent)}:publish`,
          body: { messages: [{ data, attributes: { routing_key: routingKey } }] },
          permission: 'pubsub.topics.publish',
        });
      } catch (error) {
        throw error instanceof GoogleRefusal
          ? new PublishError(error.reason, error.message)
          : error;
      }
    };
  }
}
