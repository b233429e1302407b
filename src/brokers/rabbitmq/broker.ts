import type { QueueDepth } from '../../protocol/queue-depth.ts';
import type { Broker, BrokerError, BrokerSettings } from '../broker.ts';
import { hostAndPort } from '../network/socket.ts';
import type { Recovery } from '../recovery.ts';
import { serverAt, type BrokerServer } from '../server.ts';
import { ABILITIES } from './abilities.ts';
import { LONGEST_NAME_BYTES } from './channel-errors.ts';
import { rabbitConnection, type RabbitConnection } from './connection.ts';
import { RabbitDepthReader } from './depth.ts';
import { RabbitPublisher } from './publisher.ts';
import { RabbitWorkerRecords, withQueue } from './recovery.ts';
import { RabbitRevocations } from './revocations.ts';
import { RabbitTopology } from './topology.ts';
import type { AmqpUrl } from './url.ts';

export class RabbitBroker implements Broker {
  readonly transport = 'rabbitmq';
  readonly abilities = ABILITIES;
  readonly address: string;
  readonly server: BrokerServer;
  readonly publisher: RabbitPublisher;
  readonly topology: RabbitTopology;
  readonly recovery: Recovery;
  readonly #connection: RabbitConnection;
  readonly #recoveryConnection: RabbitConnection;
  readonly #depths: RabbitDepthReader;

  constructor(url: AmqpUrl, settings: BrokerSettings) {
    this.address = url.endpoints
      .map((endpoint) => `${hostAndPort(endpoint)}/${endpoint.virtualHost}`)
      .join(';');
    this.#connection = rabbitConnection(url, settings, 'depth');
    this.server = {
      ...serverAt(url.endpoints, () => this.#connection.identify()),
      // Everyone knows the default user's.
      hasLogin: url.endpoints.some(({ password, tls }) => password !== 'guest' || tls?.files?.cert),
    };
    this.publisher = new RabbitPublisher(url, settings);
    this.topology = new RabbitTopology(url, settings);
    this.#recoveryConnection = rabbitConnection(url, settings, 'recovery');
    this.recovery = {
      workers: new RabbitWorkerRecords(this.#recoveryConnection),
      revocations: new RabbitRevocations(this.#recoveryConnection, settings.clock),
      countSetAside: (quarantines) => this.#count(quarantines),
    };
    this.#depths = new RabbitDepthReader(this.#connection, settings.clock);
  }

  readDepths(queues: readonly string[]): Promise<Map<string, QueueDepth | BrokerError>> {
    return this.#depths.read(queues);
  }

  /** Each queue costs a call, so the broker is asked at most about 800 times a second. */
  pollIntervalMs(queueCount: number): number {
    return Math.round(Math.max(ABILITIES.pollIntervalMs, queueCount * 1.25));
  }

  async close(): Promise<void> {
    const parts = [this.#connection, this.#recoveryConnection, this.publisher, this.topology];
    await Promise.all(parts.map((part) => part.close()));
  }

  async #count(queues: readonly string[]): Promise<number[]> {
    const counts: number[] = [];
    for (const queue of queues) {
      const count = await this.#recoveryConnection.read(async (connection) =>
        Buffer.byteLength(queue) > LONGEST_NAME_BYTES
          ? 0
          : withQueue(connection, queue, (_channel, found) => found),
      );
      counts.push(count ?? 0);
    }
    return counts;
  }
}
