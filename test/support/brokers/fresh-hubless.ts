import type { TestBroker } from './hubless.ts';
import { startKafka } from './kafka.ts';
import { freshPgmq } from './postgres.ts';
import { freshPubSub } from './pubsub.ts';
import { freshZooKeeper } from './zookeeper.ts';

const STARTERS = {
  pgmq: () => freshPgmq(),
  kafka: () => startKafka(),
  pubsub: freshPubSub,
  zookeeper: freshZooKeeper,
} satisfies Record<string, () => Promise<TestBroker>>;

export type HublessKind = keyof typeof STARTERS;

export const HUBLESS_KINDS = Object.keys(STARTERS) as HublessKind[];

export function freshHubless(kind: HublessKind): Promise<TestBroker> {
  return STARTERS[kind]();
}
