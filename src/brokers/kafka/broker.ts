import { EMPTY_DEPTH, type QueueDepth } from '../../protocol/queue-depth.ts';
import type { Warning } from '../../reasons/warning.ts';
import { BlindPublisher } from '../blind-publisher.ts';
import { BrokerError, type Broker, type BrokerSettings } from '../broker.ts';
import { hostAndPort } from '../network/socket.ts';
import { countAsQueues, type Recovery } from '../recovery.ts';
import { serverAt, type BrokerServer } from '../server.ts';
import { ABILITIES } from './abilities.ts';
import { KafkaDepthReader } from './depth.ts';
import { kafkaOptions } from './options.ts';
import { openTopic } from './open-topic.ts';
import { KafkaServers } from './servers.ts';
import { topicOf } from './topics.ts';
import type { KafkaUrl } from './url.ts';

const SKIPS_BACKLOG: Warning = {
  reason: 'BacklogSkipped',
  message:
    'With auto.offset.reset at latest, the first worker of a topic skips the tasks that woke it; remove that setting',
};

export class KafkaBroker implements Broker {
  readonly transport = 'kafka';
  readonly abilities = ABILITIES;
  readonly address: string;
  readonly server: BrokerServer;
  readonly publisher: BlindPublisher;
  readonly recovery: Recovery = { countSetAside: (names) => countAsQueues(this, names) };
  readonly #servers: KafkaServers;
  readonly #depths: KafkaDepthReader;
  readonly #skipsBacklog: boolean;

  constructor(url: KafkaUrl, settings: BrokerSettings) {
    const options = kafkaOptions(url, settings.transportOptions, settings.tls);
    this.address = options.bootstrap.map(hostAndPort).join(';');
    this.#skipsBacklog = options.skipsBacklog;
    this.#servers = new KafkaServers(options.bootstrap, settings);
    this.server = serverAt(options.bootstrap, () => this.#servers.identify());
    this.#depths = new KafkaDepthReader(this.#servers, options.group, settings.clock);
    this.publisher = new BlindPublisher({
      title: 'Kafka',
      open: (route) => openTopic(this.#servers, route),
      readDepths: (queues) => this.readDepths(queues),
    });
  }

  get warnings(): Warning[] {
    return [...(this.#skipsBacklog ? [SKIPS_BACKLOG] : []), ...this.#depths.warnings];
  }

  async readDepths(queues: readonly string[]): Promise<Map<string, QueueDepth | BrokerError>> {
    const depths = await this.#depths.read([...new Set(queues.map(topicOf))]);
    return new Map(queues.map((queue) => [queue, depths.get(topicOf(queue)) ?? EMPTY_DEPTH]));
  }

  /** Each queue costs its group's coordinator a request. */
  pollIntervalMs(queueCount: number): number {
    return Math.max(ABILITIES.pollIntervalMs, queueCount * 5);
  }

  close(): Promise<void> {
    return this.#servers.close();
  }
}
