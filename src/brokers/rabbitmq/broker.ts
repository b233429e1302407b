import type { QueueDepth } from '../../protocol/queue-depth.ts';
import type { Broker, BrokerError, BrokerSettings } from '../broker.ts';
import { hostAndPort } from '../network/socket.ts';
import { ABILITIES } from './abilities.ts';
import { rabbitConnection, type RabbitConnection } from './connection.ts';
import { RabbitDepthReader } from './depth.ts';
import { RabbitPublisher } from './publisher.ts';
import { RabbitTopology } from './topology.ts';
import type { AmqpUrl } from './url.ts';

export class RabbitBroker implements Broker {
  readonly transport = 'rabbitmq';
  readonly abilities = ABILITIES;
  readonly address: string;
  readonly publisher: RabbitPublisher;
  readonly topology: RabbitTopology;
  readonly #connection: RabbitConnection;
  readonly #depths: RabbitDepthReader;

  constructor(url: AmqpUrl, settings: BrokerSettings) {
    this.address = url.endpoints
      .map((endpoint) => `${hostAndPort(endpoint)}/${endpoint.virtualHost}`)
      .join(';');
    this.#connection = rabbitConnection(url, settings, 'depth');
    this.publisher = new RabbitPublisher(url, settings);
    this.topology = new RabbitTopology(url, settings);
    this.#depths = new RabbitDepthReader(this.#connection, settings.clock);
  }

  readDepths(queues: readonly string[]): Promise<Map<string, QueueDepth | BrokerError>> {
    return this.#depths.read(queues);
  }

  /** Each queue costs a call, so the broker is asked at most about 800 times a second. */
  pollIntervalMs(queueCount: number): number {
    return Math.round(Math.max(125, queueCount * 1.25));
  }

  async close(): Promise<void> {
    await Promise.all([this.#connection.close(), this.publisher.close(), this.topology.close()]);
  }
}
