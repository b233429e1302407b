import { BrokerError } from '../broker.ts';
import { hostAndPort } from '../network/socket.ts';
import { PassingError, refusal, UNKNOWN_TOPIC } from './failure.ts';
import type { Span } from './note.ts';
import type { KafkaServers } from './servers.ts';
import type { Partition } from './topics.ts';

const EARLIEST = -2n;
const LATEST = -1n;
const AS_A_CLIENT = -1;
const READ_UNCOMMITTED = 0;

/** The offsets that each partition holds, by its index. A server that is away fails only its own. */
export async function readSpans(
  servers: KafkaServers,
  topics: ReadonlyMap<string, Partition[]>,
): Promise<Map<string, Map<number, Span> | BrokerError>> {
  const spans = new Map<string, Map<number, Span> | BrokerError>();
  const note = (topic: string, index: number, edge: keyof Span, offset: bigint): void => {
    const known = spans.get(topic) ?? new Map<number, Span>();
    if (known instanceof BrokerError) return;
    spans.set(
      topic,
      known.set(index, { start: 0, end: 0, ...known.get(index), [edge]: Number(offset) }),
    );
  };
  const all = [...topics].flatMap(([topic, each]) =>
    each.map((partition) => ({ topic, ...partition })),
  );
  const byLeader = Map.groupBy(all, ({ leader }) => hostAndPort(leader));

  const askLeader = async (led: typeof all, edge: keyof Span): Promise<void> => {
    const timestamp = edge === 'start' ? EARLIEST : LATEST;
    const wanted = [...Map.groupBy(led, ({ topic }) => topic)].map(([name, partitions]) => ({
      name,
      partitions: partitions.map(({ index }) => ({
        partitionIndex: index,
        currentLeaderEpoch: -1,
        timestamp,
      })),
    }));
    try {
      const reply = await servers.ask(led[0]?.leader, ({ listOffsetsV4 }, connection) =>
        listOffsetsV4.api.async(connection, AS_A_CLIENT, READ_UNCOMMITTED, wanted),
      );
      for (const { name, partitions } of reply.topics) {
        for (const { partitionIndex, errorCode, offset } of partitions) {
          if (errorCode) spans.set(name, refusal(errorCode, name));
          else note(name, partitionIndex, edge, offset);
        }
      }
    } catch (error) {
      if (!(error instanceof BrokerError)) throw error;
      for (const { name } of wanted) spans.set(name, advertised(error));
    }
  };
  await Promise.all(
    byLeader.values().flatMap((led) => [askLeader(led, 'start'), askLeader(led, 'end')]),
  );
  return new Map(
    topics.keys().map((topic) => [topic, spans.get(topic) ?? refusal(UNKNOWN_TOPIC, topic)]),
  );
}

/** The usual cause when the URL's server answers and the one that it names does not. */
export function advertised(error: BrokerError): BrokerError {
  if (error.reason !== 'Unreachable' || error instanceof PassingError) return error;
  const message = `${error.message}. Kafka gave this address, from its advertised.listeners`;
  return new BrokerError(error.reason, message);
}
