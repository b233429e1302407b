import type { Channel, ChannelModel } from 'amqplib';
import type { Clock } from '../../time/clock.ts';
import type { BrokerSettings } from '../broker.ts';
import { quote } from '../network/failure.ts';
import {
  type Publish,
  type Publisher,
  PublishError,
  type Route,
  type Whereabouts,
} from '../publisher.ts';
import { ABILITIES } from './abilities.ts';
import { onOwnChannel, Refusal, saysMissing } from './channel-errors.ts';
import { rabbitConnection, type RabbitConnection } from './connection.ts';
import { ExchangeChannel, unroutable } from './exchange-channel.ts';
import type { AmqpUrl } from './url.ts';

/** Unless the broker has said that it blocks us, a connection is given up after this. */
const CONFIRM_DEADLINE_MS = 30_000;
const MOST_SUSPECT_ROUTES = 10_000;

type Counts = { messageCount: number; consumerCount: number };

/** It has its own connection, because RabbitMQ stops reading from one that it blocks. */
export class RabbitPublisher implements Publisher {
  readonly exactlyOnce = ABILITIES.exactlyOnce;
  readonly seesMessages = ABILITIES.seesMessages;
  readonly #connection: RabbitConnection;
  readonly #clock: Clock;
  readonly #channels = new WeakMap<ChannelModel, Map<string, Promise<ExchangeChannel>>>();
  /** Routes that have failed. They are checked first, so that a retry costs no claim. */
  readonly #suspect = new Set<string>();
  /** Schedules that ask the same thing at once share the answer. */
  readonly #asking = new Map<string, Promise<unknown>>();
  #blocked: PublishError | undefined;

  constructor(url: AmqpUrl, settings: BrokerSettings) {
    this.#connection = rabbitConnection(url, settings, 'schedules');
    this.#clock = settings.clock;
  }

  get blocked(): PublishError | undefined {
    return this.#connection.isConnected ? this.#blocked : undefined;
  }

  async open(route: Route): Promise<Publish> {
    const { queue, exchange } = route;
    const key = exchange === undefined ? `queue ${queue}` : `exchange ${exchange}`;
    if (this.#suspect.has(key)) {
      const found = await (exchange === undefined
        ? this.#counts(queue)
        : this.#ask(key, (channel) => channel.checkExchange(exchange)));
      if (found === 'Missing') throw unroutable(route);
      this.#suspect.delete(key);
    }
    const exchangeChannel = await this.#use((connection) =>
      this.#exchangeChannel(connection, exchange ?? ''),
    );
    return async (message) => {
      const cancel = this.#clock.after(CONFIRM_DEADLINE_MS, () => {
        if (!this.blocked) this.#connection.drop();
      });
      try {
        await exchangeChannel.publish(message, route);
      } catch (error) {
        if (this.#suspect.size < MOST_SUSPECT_ROUTES) this.#suspect.add(key);
        throw error;
      } finally {
        cancel();
      }
    };
  }

  reached(): Promise<undefined> {
    return Promise.resolve(undefined);
  }

  /** AMQP shows only how many messages wait, and for how many consumers. */
  async locate({ queue }: Route): Promise<Whereabouts> {
    const counts = await this.#counts(queue);
    if (counts === 'Hidden') return 'Perhaps';
    if (counts === 'Missing' || counts.messageCount === 0) return 'Gone';
    return counts.consumerCount === 0 ? 'Waiting' : 'Perhaps';
  }

  close(): Promise<void> {
    return this.#connection.close();
  }

  async #use<T>(work: (connection: ChannelModel) => Promise<T>): Promise<T> {
    if (this.blocked) throw this.blocked;
    return this.#connection.use((connection) => {
      if (!this.#channels.has(connection)) this.#adopt(connection);
      return work(connection);
    });
  }

  #adopt(connection: ChannelModel): void {
    this.#channels.set(connection, new Map());
    this.#blocked = undefined;
    connection.on('unblocked', () => (this.#blocked = undefined));
    connection.on('blocked', (reason: string) => {
      const message = `RabbitMQ blocks publishers (${quote(reason)}); sending goes on when its alarm clears`;
      this.#blocked = new PublishError('Blocked', message);
    });
  }

  #exchangeChannel(connection: ChannelModel, exchange: string): Promise<ExchangeChannel> {
    const channels = this.#channels.get(connection);
    const exchangeChannel =
      channels?.get(exchange) ??
      connection
        .createConfirmChannel()
        .then((channel) => new ExchangeChannel(channel, () => channels?.delete(exchange)));
    channels?.set(exchange, exchangeChannel);
    return exchangeChannel;
  }

  #counts(queue: string): Promise<Counts | 'Missing' | 'Hidden'> {
    return this.#ask(`queue ${queue}`, (channel) => channel.checkQueue(queue));
  }

  /** Makes a passive declare. */
  #ask<T>(key: string, check: (channel: Channel) => Promise<T>): Promise<T | 'Missing' | 'Hidden'> {
    const ask = async (connection: ChannelModel): Promise<T | 'Missing' | 'Hidden'> => {
      const answer = await onOwnChannel(connection, check);
      if (!(answer instanceof Refusal)) return answer;
      return saysMissing(answer.cause) ? 'Missing' : 'Hidden';
    };
    const answer = this.#asking.get(key) ?? this.#use(ask).finally(() => this.#asking.delete(key));
    this.#asking.set(key, answer);
    return answer as Promise<T | 'Missing' | 'Hidden'>;
  }
}
