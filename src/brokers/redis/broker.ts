import type { QueueDepth } from '../../protocol/queue-depth.ts';
import type { Broker, BrokerError, BrokerSettings } from '../broker.ts';
import { hostAndPort } from '../network/socket.ts';
import type { Recovery } from '../recovery.ts';
import { serverAt, type BrokerServer } from '../server.ts';
import { ABILITIES } from './abilities.ts';
import { RedisConnection } from './connection.ts';
import { RedisDepthReader } from './depth.ts';
import { RedisKeys } from './keys.ts';
import { fanoutTemplate, redisOptions } from './options.ts';
import { RedisPublisher } from './publisher.ts';
import { RedisWorkerRecords } from './recovery.ts';
import { together } from './replies.ts';
import { RedisRevocations } from './revocations.ts';
import { RedisTopology } from './topology.ts';
import type { RedisUrl } from './url.ts';

export class RedisBroker implements Broker {
  readonly transport = 'redis';
  readonly abilities = ABILITIES;
  readonly address: string;
  readonly prefix: string;
  readonly server: BrokerServer;
  readonly publisher: RedisPublisher;
  readonly topology: RedisTopology;
  readonly recovery: Recovery;
  readonly #connection: RedisConnection;
  readonly #subscriber: RedisConnection;
  readonly #keys: RedisKeys;
  readonly #depths: RedisDepthReader;

  constructor(url: RedisUrl, settings: BrokerSettings) {
    const options = redisOptions(settings.transportOptions);
    this.address = url.endpoints
      .map((endpoint) => `${hostAndPort(endpoint)}/${endpoint.database}`)
      .join(';');
    this.prefix = options.keyPrefix;
    this.#connection = new RedisConnection(url, settings);
    this.server = {
      ...serverAt(url.endpoints, () => this.#connection.identify()),
      isReferred: url.transport === 'sentinel',
    };
    this.#keys = new RedisKeys(options);
    const { database } = url.endpoints[0];
    this.publisher = new RedisPublisher(this.#connection, this.#keys, database, settings);
    this.topology = new RedisTopology(this.#connection, this.#keys);
    this.#subscriber = new RedisConnection(url, settings);
    this.recovery = {
      workers: new RedisWorkerRecords(this.#connection, this.#keys),
      revocations: new RedisRevocations(
        { commands: this.#connection, subscriber: this.#subscriber },
        this.#keys,
        { template: fanoutTemplate(settings.transportOptions), database },
      ),
      countSetAside: (quarantines) => Promise.all(quarantines.map((name) => this.#count(name))),
    };
    this.#depths = new RedisDepthReader(this.#keys, options.visibilityTimeoutMs, settings.clock);
  }

  readDepths(queues: readonly string[]): Promise<Map<string, QueueDepth | BrokerError>> {
    return this.#connection.read((redis) => this.#depths.read(redis, queues));
  }

  /** Ten reads a second for a few queues, five for a thousand, and the same work for more. */
  pollIntervalMs(queueCount: number): number {
    return Math.round(Math.max(ABILITIES.pollIntervalMs + queueCount / 10, queueCount / 5));
  }

  async close(): Promise<void> {
    await Promise.all([this.#connection.close(), this.#subscriber.close()]);
  }

  async #count(queue: string): Promise<number> {
    const lengths = await this.#connection.read((redis) =>
      together(redis, () => this.#keys.lists(queue).map((list) => redis.llen(list))),
    );
    return lengths.reduce((sum, length) => sum + length, 0);
  }
}
