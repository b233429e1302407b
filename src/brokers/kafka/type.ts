import type { BrokerType } from '../broker-type.ts';
import { ABILITIES } from './abilities.ts';
import { KafkaBroker } from './broker.ts';
import { KAFKA_SCHEMES, parseKafkaUrl, type KafkaUrl } from './url.ts';

export const KAFKA: BrokerType<KafkaUrl> = {
  transport: 'kafka',
  title: 'Kafka',
  schemes: KAFKA_SCHEMES,
  abilities: ABILITIES,
  layoutOptions: ['group.id'],
  mayBeOutOfSight: true,
  kedaTriggers: ['kafka', 'apache-kafka'].map((type) => ({
    type,
    thresholds: ['lagThreshold'],
    defaultThreshold: 10,
    queue: ({ plain }) => (plain('topic')?.includes(',') ? undefined : plain('topic')),
    // KEDA's login need only describe offsets, and workers need more.
    url: () => undefined,
  })),
  parseUrl: parseKafkaUrl,
  open: (url, settings) => new KafkaBroker(url, settings),
};
