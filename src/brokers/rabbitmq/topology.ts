import type { Channel, ChannelModel, Replies } from 'amqplib';
import { messageOf } from '../../support/errors.ts';
import type { Clock } from '../../time/clock.ts';
import { BrokerError, type BrokerSettings } from '../broker.ts';
import { errorCode, quote } from '../network/failure.ts';
import type {
  Binding,
  Declaration,
  Objection,
  Remark,
  Removal,
  RemovalResult,
  Topology,
} from '../topology.ts';
import {
  LONGEST_NAME_BYTES,
  onOwnChannel,
  PRECONDITION_FAILED,
  Refusal,
  saysMissing,
} from './channel-errors.ts';
import { rabbitConnection, type RabbitConnection } from './connection.ts';
import {
  bindLevel,
  bindToDelivery,
  DELAY_LEVELS,
  levelArguments,
  levelName,
} from './delayed-delivery.ts';
import { objectionTo } from './objection.ts';
import {
  CLASSIC_AGAINST_DEFAULT,
  isClassicByDefault,
  QUORUM_BY_DEFAULT,
  saysQuorum,
  TYPE,
} from './queue-type.ts';
import type { AmqpUrl } from './url.ts';

const NOT_IMPLEMENTED = '540';
/** All of a broker's queues share the delay levels, so one round of declarations checks them once. */
const LEVELS_TRUSTED_MS = 20_000;

/** It has its own connection, since RabbitMQ answers some mistakes by closing it. */
export class RabbitTopology implements Topology {
  readonly #connection: RabbitConnection;
  readonly #clock: Clock;
  #last: Promise<unknown> = Promise.resolve();
  #levelsTrustedUntil = -Infinity;

  constructor(url: AmqpUrl, settings: BrokerSettings) {
    this.#connection = rabbitConnection(url, settings, 'queues');
    this.#clock = settings.clock;
  }

  async declare(declaration: Declaration): Promise<Objection | Remark | undefined> {
    if (namesIn(declaration).some((name) => Buffer.byteLength(name) > LONGEST_NAME_BYTES)) {
      const message = `RabbitMQ takes names and routing keys of at most ${LONGEST_NAME_BYTES} bytes; shorten them`;
      return { reason: 'DeclareRefused', message };
    }
    try {
      return await this.#inTurn(() => this.#declare(declaration));
    } catch (error) {
      if (error instanceof Refusal) return objectionTo(error.cause);
      throw error;
    }
  }

  unbind(queue: string, bindings: Binding[]): Promise<void> {
    return this.#call(async (channel) => {
      for (const { exchange, routingKey } of bindings) {
        await channel.unbindQueue(queue, exchange, routingKey);
      }
    }).catch(asBrokerError);
  }

  remove(removal: Removal): Promise<RemovalResult> {
    return this.#remove(removal).catch(asBrokerError);
  }

  close(): Promise<void> {
    return this.#connection.close();
  }

  async #declare(declaration: Declaration): Promise<Remark | undefined> {
    const { name, exchange, broadcast } = declaration.definition;
    // First, so that a conflict here leaves no queue behind.
    await this.#call((channel) => channel.assertExchange(exchange.name, exchange.type));
    const remark = broadcast
      ? undefined
      : await this.#assertQueue(name, declaration.definition.arguments);
    await this.#surround(declaration);
    return remark;
  }

  async #assertQueue(name: string, given: Record<string, unknown>): Promise<Remark | undefined> {
    const assert = (more: object = {}): Promise<unknown> =>
      this.#call((channel) => channel.assertQueue(name, { arguments: { ...given, ...more } }));
    if (TYPE in given || (await this.#connection.use(isClassicByDefault)))
      return assert().then(() => undefined);
    try {
      await assert({ [TYPE]: 'classic' });
      return CLASSIC_AGAINST_DEFAULT;
    } catch (error) {
      if (!(error instanceof Refusal) || !saysQuorum(error)) throw error;
      return assert().then(() => QUORUM_BY_DEFAULT);
    }
  }

  async #surround({ definition, deadLetterQueue, delayQueues }: Declaration): Promise<void> {
    const { name, exchange } = definition;
    await this.#call(async (channel) => {
      for (const key of definition.routingKeys) await channel.bindQueue(name, exchange.name, key);
    });
    if (deadLetterQueue !== undefined) await this.#createIfMissing(deadLetterQueue, {});
    if (!delayQueues) return;
    await this.#call((channel) => bindToDelivery(channel, definition));
    if (this.#clock.monotonic() < this.#levelsTrustedUntil) return;
    for (const level of DELAY_LEVELS) {
      await this.#createIfMissing(levelName(level), levelArguments(level, delayQueues));
      await this.#call((channel) => bindLevel(channel, level));
    }
    this.#levelsTrustedUntil = this.#clock.monotonic() + LEVELS_TRUSTED_MS;
  }

  async #remove({ queue, onlyIfEmpty, declaration }: Removal): Promise<RemovalResult> {
    // Before the queue itself, so that a task which lands meanwhile is seen in one of the two.
    const mayBeDelayed = !declaration || declaration.definition.exchange.type !== 'direct';
    const hasDelayed = onlyIfEmpty && mayBeDelayed && (await this.#hasDelayedTasks());
    const counts = await this.#counts(queue);
    if (!counts) return 'Deleted';
    if (onlyIfEmpty && counts.messageCount > 0) return 'NotEmpty';
    if (hasDelayed) return 'MayGetDelayed';
    if (counts.consumerCount > 0) return 'InUse';
    // A quorum queue knows neither condition, and closes the connection when it is given one.
    const conditions = { ifEmpty: onlyIfEmpty, ifUnused: true };
    let isQuorum = declaration?.definition.arguments['x-queue-type'] === 'quorum';
    const onError = (error: unknown): void =>
      void (isQuorum ||= errorCode(error) === NOT_IMPLEMENTED);
    const remove = (channel: Channel, connection: ChannelModel): Promise<unknown> => {
      connection.on('error', onError);
      return channel.deleteQueue(queue, conditions).finally(() => connection.off('error', onError));
    };
    try {
      if (!isQuorum) await this.#call(remove);
    } catch (error) {
      if (error instanceof Refusal && errorCode(error.cause) === PRECONDITION_FAILED) {
        return messageOf(error.cause).includes('in use') ? 'InUse' : 'NotEmpty';
      }
      if (!isQuorum) throw error;
    }
    if (isQuorum) await this.#call((channel) => channel.deleteQueue(queue));
    return 'Deleted';
  }

  async #hasDelayedTasks(): Promise<boolean> {
    // In the direction in which messages move.
    for (const level of DELAY_LEVELS.toReversed()) {
      const counts = await this.#counts(levelName(level));
      if (!counts) return false;
      if (counts.messageCount > 0) return true;
    }
    return false;
  }

  async #createIfMissing(queue: string, queueArguments: Record<string, unknown>): Promise<void> {
    if (await this.#counts(queue)) return;
    await this.#call((channel) => channel.assertQueue(queue, { arguments: queueArguments }));
  }

  /** Undefined when there is no such queue. */
  async #counts(queue: string): Promise<Replies.AssertQueue | undefined> {
    try {
      return await this.#call((channel) => channel.checkQueue(queue));
    } catch (error) {
      if (error instanceof Refusal && saysMissing(error.cause)) return undefined;
      throw error;
    }
  }

  /** One declaration at a time, however many are asked for after a start. */
  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const done = this.#last.then(work);
    this.#last = done.catch(() => {});
    return done;
  }

  async #call<T>(work: (channel: Channel, connection: ChannelModel) => Promise<T>): Promise<T> {
    if (!this.#connection.isConnected) this.#levelsTrustedUntil = -Infinity;
    const result = await this.#connection.use((connection) =>
      onOwnChannel(connection, (channel) => work(channel, connection)),
    );
    if (result instanceof Refusal) throw result;
    return result;
  }
}

function namesIn({ definition, deadLetterQueue = '', delayQueues }: Declaration): string[] {
  const keys = definition.routingKeys.map((key) => (delayQueues ? `#.${key}` : key));
  const { name, exchange } = definition;
  return [name, exchange.name, deadLetterQueue, ...keys, ...Object.keys(definition.arguments)];
}

function asBrokerError(error: unknown): never {
  if (!(error instanceof Refusal)) throw error;
  throw new BrokerError('Refused', `RabbitMQ refused: ${quote(error.cause)}`);
}
