import type { Identifier } from '../network/link.ts';
import type { Session } from './servers.ts';

const METADATA_KEY = 3;
const WITH_TOPIC_IDS = 12;

/** Some images give every cluster the same id. A topic's id is random. */
export const KAFKA_IDENTIFIER: Identifier<Session> = {
  async id({ library, connection }) {
    return (await library.metadataV7.api.async(connection, [], false)).clusterId ?? undefined;
  },
  async leaveMark(session) {
    const ids = await topicIds(session);
    // One that is too old to have them has made its own id up.
    return ids ? ids[0] : '';
  },
  async hasMark(session, mark) {
    return (await topicIds(session))?.includes(mark) ?? mark === '';
  },
};

async function topicIds({ library, connection }: Session): Promise<string[] | undefined> {
  const { apiKeys } = await library.apiVersionsV1.api.async(connection, '', '');
  const newest = apiKeys.find(({ apiKey }) => apiKey === METADATA_KEY)?.maxVersion ?? 0;
  if (newest < WITH_TOPIC_IDS) return undefined;
  const { topics } = await library.metadataV12.api.async(connection, null, false);
  // Kafka's own topics are never deleted.
  const lastingFirst = topics.toSorted((a, b) => Number(b.isInternal) - Number(a.isInternal));
  return lastingFirst.map(({ topicId }) => topicId);
}
