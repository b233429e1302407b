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
  // Most workloads with KEDA's trigger for Kafka are not Celery's.
  kedaTriggers: [],
  parseUrl: parseKafkaUrl,
  open: (url, settings) => new KafkaBroker(url, settings),
};
