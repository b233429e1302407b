import { randomInt } from 'node:crypto';
import { envelope } from '../envelope.ts';
import { BrokerError } from '../broker.ts';
import { CALL_DEADLINE_MS } from '../network/link.ts';
import { PublishError, type Publish, type Route } from '../publisher.ts';
import { refusal } from './failure.ts';
import type { KafkaServers } from './servers.ts';
import { describeTopics, topicOf } from './topics.ts';

const ALL_REPLICAS = -1;

export async function openTopic(servers: KafkaServers, route: Route): Promise<Publish> {
  const topic = topicOf(route.queue);
  const partitions = (await describeTopics(servers, [topic])).get(topic) ?? [];
  if (partitions instanceof BrokerError)
    throw new PublishError(partitions.reason, partitions.message);
  const partition = partitions[randomInt(Math.max(partitions.length, 1))];
  if (!partition) {
    const message = `topic ${topic} does not exist in Kafka; the task is sent once a worker has created it`;
    throw new PublishError('Unroutable', message);
  }
  // Connects, so that sending starts at once.
  await servers.tell(partition.leader, () => Promise.resolve());

  return async (message) => {
    const value = Buffer.from(envelope(message, route, message.id));
    const reply = await servers.tell(partition.leader, ({ produceV7 }, connection) =>
      produceV7.api.async(connection, ALL_REPLICAS, CALL_DEADLINE_MS - 1000, [
        { topic, partition: partition.index, value },
      ]),
    );
    const code =
      typeof reply === 'object' ? reply.responses[0]?.partitionResponses[0]?.errorCode : -1;
    if (code === 0) return;
    const { reason, message: text } = refusal(code ?? -1, topic);
    throw new PublishError(reason, text, reason !== 'Refused');
  };
}
