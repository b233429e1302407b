import { setNewest } from '../../support/collections.ts';
import { BrokerError } from '../broker.ts';
import { refusal } from './failure.ts';
import type { Commit } from './note.ts';
import { advertised } from './offsets.ts';
import type { KafkaServers, Library, Server } from './servers.ts';

const MOST_GROUPS = 20_000;
const GROUP_KEY = 0;
/** Kafka takes a commit from outside a group only while the group has no member. */
const HAS_MEMBERS = new Set([22, 25, 27]);

/** What consumer groups have committed. The operator never joins one. */
export class Groups {
  readonly #servers: KafkaServers;
  readonly #coordinators = new Map<string, Server>();

  constructor(servers: KafkaServers) {
    this.#servers = servers;
  }

  /** By partition. One with no commit is left out. Rejects with a BrokerError. */
  async commits(
    group: string,
    topic: string,
    partitionIndexes: number[],
  ): Promise<Map<number, Commit>> {
    const wanted = [{ groupId: group, topics: [{ name: topic, partitionIndexes }] }];
    try {
      const reply = await this.#servers.ask(
        await this.#coordinator(group, topic),
        ({ offsetFetchV5 }, connection) => offsetFetchV5.api.async(connection, wanted, false),
      );
      const partitions = reply.topics.flatMap((each) => each.partitions);
      const failed = [reply, ...partitions].find(({ errorCode }) => errorCode !== 0);
      if (failed) throw refusal(failed.errorCode, topic);
      return new Map(
        partitions
          .filter(({ committedOffset }) => committedOffset >= 0)
          .map(({ partitionIndex, committedOffset, metadata }) => [
            partitionIndex,
            { offset: Number(committedOffset), text: metadata ?? '' },
          ]),
      );
    } catch (error) {
      this.#coordinators.delete(group);
      throw error instanceof BrokerError ? advertised(error) : error;
    }
  }

  /**
   * Commits the same again, to be kept for so long. It does nothing to a group that has members.
   * Rejects with a BrokerError.
   */
  async prolong(
    group: string,
    topic: string,
    commits: Map<number, Commit>,
    forMs: number,
  ): Promise<void> {
    const reply = await this.#servers.tell(
      await this.#coordinator(group, topic),
      (library, connection) =>
        commitWithRetention(library).async(connection, group, topic, commits, forMs),
    );
    const codes = reply.topics.flatMap(({ partitions }) =>
      partitions.map(({ errorCode }) => errorCode),
    );
    const code = codes.find((each) => each !== 0 && !HAS_MEMBERS.has(each));
    if (code) throw refusal(code, topic);
  }

  async #coordinator(group: string, topic: string): Promise<Server> {
    const known = this.#coordinators.get(group);
    if (known) return known;
    const { coordinators } = await this.#servers.ask(
      undefined,
      ({ findCoordinatorV2 }, connection) =>
        findCoordinatorV2.api.async(connection, GROUP_KEY, [group]),
    );
    const [found] = coordinators;
    if (!found || found.errorCode) throw refusal(found?.errorCode ?? -1, topic);
    setNewest(this.#coordinators, group, found, MOST_GROUPS);
    return found;
  }
}

type CommitRequest = [group: string, topic: string, commits: Map<number, Commit>, forMs: number];
type CommitReply = ReturnType<Library['offsetCommitV4']['parseResponse']>;

/** Version 4 is the last to have a retention time, which the library does not let a caller set. */
function commitWithRetention({
  createAPI,
  offsetCommitV4,
  Writer,
}: Library): ReturnType<typeof createAPI<CommitRequest, CommitReply>> {
  const write = (...[group, topic, commits, forMs]: CommitRequest): InstanceType<typeof Writer> => {
    const writer = Writer.create()
      .appendString(group, false)
      // No generation, and no member.
      .appendInt32(-1)
      .appendString('', false)
      .appendInt64(BigInt(forMs))
      .appendInt32(1)
      .appendString(topic, false)
      .appendInt32(commits.size);
    for (const [index, { offset, text }] of commits) {
      writer.appendInt32(index).appendInt64(BigInt(offset)).appendString(text, false);
    }
    return writer;
  };
  const { api, parseResponse } = offsetCommitV4;
  return createAPI<CommitRequest, CommitReply>(
    api.key,
    api.version,
    write,
    parseResponse,
    false,
    false,
  );
}
