import type { TaskMessage } from '../../celery/task-message.ts';
import { REDIS_PREFIX } from '../../protocol/broker-names.ts';
import type { BrokerSettings } from '../broker.ts';
import { envelope } from '../envelope.ts';
import {
  type SeriesPosition,
  type Publish,
  type Publisher,
  PublishError,
  type Route,
  type Whereabouts,
} from '../publisher.ts';
import { ABILITIES } from './abilities.ts';
import { boundQueues, readBindings } from './bindings.ts';
import type { RedisConnection } from './connection.ts';
import type { RedisKeys } from './keys.ts';
import { fanoutTemplate } from './options.ts';
import { LOCATE, SEND_ONCE } from './publish-scripts.ts';

/**
 * A stored format, which every later release must read. Under this prefix and a series' name
 * is a string: the highest position sent, in decimal milliseconds since the epoch.
 */
const MARK_PREFIX = `${REDIS_PREFIX}sent:`;

/** A mark matters until status has caught up with it, so this bounds an outage of the operator. */
const MARK_LIFETIME_SECONDS = 35 * 86_400;

/** Redis does nothing else while it searches. */
const SEARCH_DEPTH = 250;

export class RedisPublisher implements Publisher {
  readonly exactlyOnce = ABILITIES.exactlyOnce;
  readonly seesMessages = ABILITIES.seesMessages;
  readonly #connection: RedisConnection;
  readonly #keys: RedisKeys;
  readonly #fanout: { prefix: string; byRoutingKey: boolean };

  constructor(
    connection: RedisConnection,
    keys: RedisKeys,
    database: number,
    settings: BrokerSettings,
  ) {
    this.#fanout = {
      prefix: fanoutTemplate(settings.transportOptions).replace('{db}', String(database)),
      byRoutingKey: settings.transportOptions['fanout_patterns'] !== false,
    };
    this.#keys = keys;
    this.#connection = connection;
  }

  /** A list needs no declaring, so a queue that no worker has used yet keeps its messages. */
  async open(route: Route): Promise<Publish> {
    const { queue, exchange, routingKey = queue } = route;
    const queues = await this.#connection.use(async (redis) => {
      if (exchange === undefined) return [queue];
      const bindings = await readBindings(redis, this.#keys, exchange);
      // Celery's Broadcast queues are channels. Nobody reads a list of their name.
      return boundQueues(bindings, routingKey).filter((name) => !name.startsWith('bcast.'));
    });
    return (message, inSeries) => this.#publish(message, inSeries, route, queues);
  }

  async reached(series: string): Promise<number | undefined> {
    const mark = await this.#connection.use((redis) => redis.get(this.#markKey(series)));
    return mark !== null && /^\d{1,15}$/.test(mark) ? Number(mark) : undefined;
  }

  async locate({ queue }: Route, taskId: string): Promise<Whereabouts> {
    const keys = [this.#keys.unacked, ...this.#keys.lists(queue)];
    const answer = this.#connection.use((redis) => LOCATE.run(redis, keys, [taskId, SEARCH_DEPTH]));
    return (await answer) as Whereabouts;
  }

  async #publish(
    message: TaskMessage,
    { series, position }: SeriesPosition,
    route: Route,
    queues: string[],
  ): Promise<void> {
    const lists = queues.map((queue) => this.#keys.list(queue, message.priority));
    // The delivery tag keys the unacked hash, where `locate` looks for the task id.
    const copies = queues.map((queue) =>
      envelope(message, route, queue === route.queue ? message.id : `${message.id}.${queue}`),
    );
    const channel = this.#channel(route);
    const broadcast = channel && envelope(message, route, message.id);
    const push = route.isUrgent ? 'RPUSH' : 'LPUSH';
    const args = [position, MARK_LIFETIME_SECONDS, channel, broadcast, push, ...copies];
    const keys = [this.#markKey(series), ...lists];
    if ((await this.#connection.use((redis) => SEND_ONCE.run(redis, keys, args))) === 1) return;
    throw new PublishError(
      'Unroutable',
      `no queue is bound to exchange ${route.exchange} for this routing key; the task is sent once a worker has bound one`,
    );
  }

  /** Redis does not record an exchange's type, but only a fanout has anyone on this channel. */
  #channel({ queue, exchange, routingKey = queue }: Route): string {
    if (exchange === undefined) return '';
    const suffix = routingKey && this.#fanout.byRoutingKey ? `/${routingKey}` : '';
    return this.#keys.prefixed(this.#fanout.prefix + exchange + suffix);
  }

  #markKey(series: string): string {
    return this.#keys.prefixed(MARK_PREFIX + series);
  }
}
