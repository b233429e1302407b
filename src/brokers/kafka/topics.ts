import { BrokerError } from '../broker.ts';
import { NO_LEADER, refusal, UNKNOWN_TOPIC } from './failure.ts';
import type { KafkaServers, Server } from './servers.ts';

export interface Partition {
  index: number;
  leader: Server;
}

/** As kombu makes it. */
export function topicOf(queue: string): string {
  return queue.replaceAll('@', '');
}

/** As kombu names it, unless the options do. */
export function ownGroupOf(topic: string): string {
  return `${topic}-consumer-group`;
}

/** Each topic's partitions, of which a missing topic has none. It creates no topic. */
export async function describeTopics(
  servers: KafkaServers,
  topics: readonly string[],
): Promise<Map<string, Partition[] | BrokerError>> {
  const found = new Map<string, Partition[] | BrokerError>(
    topics.map((topic) => [topic, nameProblem(topic) ?? []]),
  );
  const valid = [...found].flatMap(([topic, each]) => (each instanceof BrokerError ? [] : topic));
  const reply = await servers.ask(undefined, ({ metadataV7 }, connection) =>
    metadataV7.api.async(connection, valid, false),
  );
  servers.keepOnly(reply.brokers);
  const byId = new Map(reply.brokers.map((server) => [server.nodeId, server]));
  for (const { name, errorCode, partitions } of reply.topics) {
    if (errorCode === UNKNOWN_TOPIC || !found.has(name)) continue;
    const led = partitions.flatMap(({ partitionIndex: index, leaderId }) => {
      const leader = byId.get(leaderId);
      return leader ? [{ index, leader }] : [];
    });
    const code = errorCode || (led.length < partitions.length ? NO_LEADER : 0);
    found.set(name, code ? refusal(code, name) : led);
  }
  return found;
}

function nameProblem(topic: string): BrokerError | undefined {
  if (/^(?!\.\.?$)[\w.-]{1,249}$/.test(topic)) return undefined;
  return new BrokerError(
    'Refused',
    `Kafka cannot have a topic "${topic}"; a name is at most 249 ASCII letters, digits, ".", "_" and "-"`,
  );
}
