import { isDeepStrictEqual } from 'node:util';
import { EMPTY_DEPTH, type QueueDepth } from '../../protocol/queue-depth.ts';
import { QUARANTINE_SUFFIX } from '../../protocol/recovery.ts';
import type { Warning } from '../../reasons/warning.ts';
import { forEachConcurrently, setNewest } from '../../support/collections.ts';
import { sleep, type Clock } from '../../time/clock.ts';
import { BrokerError } from '../broker.ts';
import { PassingError } from './failure.ts';
import { Groups } from './groups.ts';
import { lagOf, type Commit } from './note.ts';
import { readSpans } from './offsets.ts';
import type { KafkaServers } from './servers.ts';
import { describeTopics, ownGroupOf, type Partition } from './topics.ts';

/** Three of a worker's beats. */
const SILENCE_MS = 15_000;
const TRIES = 4;
const TRY_AGAIN_MS = 250;
const GROUPS_AT_ONCE = 16;
const MOST_TOPICS = 20_000;
/** Only a commit that has stood this long, so that none that is being written is undone. */
const PROLONG = { afterMs: 60_000, everyMs: 3_600_000, forMs: 365 * 24 * 3_600_000 };

interface Watched {
  /** By partition, with when it was first seen as it is. */
  commits: Map<number, Commit & { since: number }>;
  prolongedAt: number;
  isProlongRefused?: boolean;
}

type Depths = Map<string, QueueDepth | BrokerError>;

/** A topic's depth is its group's lag, less what the probe has noted as finished or held. */
export class KafkaDepthReader {
  readonly #servers: KafkaServers;
  readonly #groups: Groups;
  readonly #group: string | undefined;
  readonly #clock: Clock;
  readonly #watched = new Map<string, Watched>();

  constructor(servers: KafkaServers, group: string | undefined, clock: Clock) {
    this.#servers = servers;
    this.#groups = new Groups(servers);
    this.#group = group;
    this.#clock = clock;
  }

  get warnings(): Warning[] {
    const [topic] = this.#watched.entries().find(([, each]) => each.isProlongRefused) ?? [];
    if (topic === undefined) return [];
    const message = `Kafka forgets a group's offsets once it has had no worker for offsets.retention.minutes (7 days), and the tasks still in its topic then run again. The operator may not keep those of topic ${topic}; allow Read on the topic and its group`;
    return [{ reason: 'OffsetsMayExpire', message }];
  }

  /** By topic. */
  async read(topics: readonly string[]): Promise<Depths> {
    const depths = await this.#readOnce(topics);
    for (let tries = 1; tries < TRIES; tries++) {
      const moving = topics.filter((topic) => depths.get(topic) instanceof PassingError);
      if (moving.length === 0) break;
      await sleep(this.#clock, TRY_AGAIN_MS);
      for (const [topic, depth] of await this.#readOnce(moving)) depths.set(topic, depth);
    }
    return depths;
  }

  async #readOnce(topics: readonly string[]): Promise<Depths> {
    const depths: Depths = new Map();
    const existing = new Map<string, Partition[]>();
    for (const [topic, partitions] of await describeTopics(this.#servers, topics)) {
      if (partitions instanceof BrokerError) depths.set(topic, partitions);
      else if (partitions.length > 0) existing.set(topic, partitions);
      else depths.set(topic, EMPTY_DEPTH);
    }
    // First, or a commit could lie beyond the end that was read.
    const watched = new Map<string, Watched>();
    await forEachConcurrently([...existing], GROUPS_AT_ONCE, async ([topic, partitions]) => {
      try {
        watched.set(topic, await this.#watch(topic, partitions));
      } catch (error) {
        if (!(error instanceof BrokerError)) throw error;
        depths.set(topic, error);
        existing.delete(topic);
      }
    });
    for (const [topic, spans] of await readSpans(this.#servers, existing)) {
      if (spans instanceof BrokerError) {
        depths.set(topic, spans);
        continue;
      }
      const depth = { ...EMPTY_DEPTH, partitions: spans.size };
      for (const [index, span] of spans) {
        const commit = watched.get(topic)?.commits.get(index);
        const { untouched, unfinished, isOwned } = lagOf(span, commit);
        const isHeld = isOwned && this.#clock.monotonic() - (commit?.since ?? 0) < SILENCE_MS;
        depth.ready += untouched;
        depth[isHeld ? 'unacked' : 'ready'] += unfinished;
      }
      depths.set(topic, depth);
    }
    return depths;
  }

  async #watch(topic: string, partitions: Partition[]): Promise<Watched> {
    // A replay is no member of the workers' group, so a quarantine always has its own.
    const group =
      (topic.endsWith(QUARANTINE_SUFFIX) ? undefined : this.#group) ?? ownGroupOf(topic);
    const commits = await this.#groups.commits(
      group,
      topic,
      partitions.map(({ index }) => index),
    );
    const now = this.#clock.monotonic();
    const before = this.#watched.get(topic);
    const watched: Watched = { prolongedAt: -Infinity, ...before, commits: new Map() };
    for (const [index, commit] of commits) {
      const { since = now, ...earlier } = before?.commits.get(index) ?? {};
      watched.commits.set(index, {
        ...commit,
        since: isDeepStrictEqual(earlier, commit) ? since : now,
      });
    }
    setNewest(this.#watched, topic, watched, MOST_TOPICS);

    const changedAt = Math.max(...watched.commits.values().map(({ since }) => since));
    const isDue = changedAt > watched.prolongedAt || now - watched.prolongedAt >= PROLONG.everyMs;
    if (commits.size > 0 && isDue && now - changedAt >= PROLONG.afterMs) {
      watched.prolongedAt = now;
      watched.isProlongRefused = await this.#groups
        .prolong(group, topic, commits, PROLONG.forMs)
        .then(
          () => false,
          (error: unknown) => error instanceof BrokerError && error.reason === 'Refused',
        );
    }
    return watched;
  }
}
