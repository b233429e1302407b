import type { Abilities } from './abilities.ts';
import type { BrokerType, KedaTrigger } from './broker-type.ts';
import { KAFKA } from './kafka/type.ts';
import { PGMQ } from './pgmq/type.ts';
import { PUBSUB } from './pubsub/type.ts';
import { RABBITMQ } from './rabbitmq/type.ts';
import { REDIS } from './redis/type.ts';
import { SQS } from './sqs/type.ts';
import { ZOOKEEPER } from './zookeeper/type.ts';

/** Every broker that the operator can read. Nothing else imports from their folders. */
export const BROKER_TYPES = [REDIS, RABBITMQ, SQS, PGMQ, KAFKA, PUBSUB, ZOOKEEPER] as const;

export function typeOfScheme(scheme: string): (typeof BROKER_TYPES)[number] | undefined {
  return BROKER_TYPES.find(({ schemes }) => schemes.includes(scheme));
}

/** Also for a URL that is malformed after its scheme. */
export function typeOfUrl(url: string): BrokerType | undefined {
  return typeOfScheme(url.split('://', 1).join().toLowerCase());
}

export function typeOfTransport(transport: string | undefined): BrokerType | undefined {
  return BROKER_TYPES.find((type) => type.transport === transport);
}

export function kedaTrigger(name: string): KedaTrigger | undefined {
  return BROKER_TYPES.flatMap((type) => type.kedaTriggers).find(({ type }) => type === name);
}

/** For messages, as in "Redis and RabbitMQ". */
export function brokersWith(has: (abilities: Abilities) => boolean = () => true): string {
  const titles = BROKER_TYPES.filter(({ abilities }) => has(abilities)).map(({ title }) => title);
  return titles.join(', ').replace(/, (?=[^,]*$)/, ' and ');
}
