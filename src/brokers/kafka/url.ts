import {
  inTurn,
  readFailoverList,
  type Endpoint,
  type OneOrMore,
} from '../../celery/broker-url.ts';

export const KAFKA_SCHEMES = ['confluentkafka', 'kafka'];
export const DEFAULT_PORT = 9092;

export interface KafkaUrl {
  transport: 'kafka';
  endpoints: OneOrMore<Endpoint>;
}

export function parseKafkaUrl(url: string): KafkaUrl {
  const endpoints = inTurn<Endpoint>(readFailoverList(url, KAFKA_SCHEMES), (entry, previous) => ({
    host: entry.host ?? 'localhost',
    port: entry.port ?? previous?.port ?? DEFAULT_PORT,
    username: entry.username,
    password: entry.password,
  }));
  return { transport: 'kafka', endpoints };
}
