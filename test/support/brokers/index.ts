import { startRabbitmq } from './rabbitmq.ts';
import { startRedis } from './redis.ts';
import type { BrokerServer, ServerOptions } from './server.ts';
import { sharedRabbitmq } from './shared.ts';

export type { RabbitmqAdmin, RabbitmqServer, Vhost } from './rabbitmq.ts';
export type { BrokerServer, ServerOptions };
export { sharedRabbitmq, startRabbitmq, startRedis };

export const BROKER_KINDS = ['redis', 'rabbitmq'] as const;
export type BrokerKind = (typeof BROKER_KINDS)[number];

export interface FreshBroker extends AsyncDisposable {
  url: string;
  dispose(): Promise<void>;
}

/** An empty broker, at the least cost: a new Redis, or a new vhost of the shared RabbitMQ. */
export async function freshBroker(kind: BrokerKind, newest?: boolean): Promise<FreshBroker> {
  return kind === 'redis' ? startRedis({ newest }) : (await sharedRabbitmq(newest)).createVhost();
}

/** A whole broker, for a test that stops it. */
export function startBroker(kind: BrokerKind, options?: ServerOptions): Promise<BrokerServer> {
  return kind === 'redis' ? startRedis(options) : startRabbitmq(options);
}
