import type { Redis } from 'ioredis';
import { quote } from '../network/failure.ts';
import type {
  Binding,
  Declaration,
  Objection,
  Removal,
  RemovalResult,
  Topology,
} from '../topology.ts';
import type { RedisConnection } from './connection.ts';
import type { RedisKeys } from './keys.ts';
import { keepRefusal, Script } from './replies.ts';

/**
 * KEYS: a queue's lists. ARGV: "1" to leave a queue that holds messages. Returns 1 if it deleted.
 * LLEN also fails on a key that is no list, so a queue's name never deletes other data.
 */
const DELETE_LISTS = new Script(`
local length = 0
for _, list in ipairs(KEYS) do length = length + redis.call('LLEN', list) end
if length > 0 and ARGV[1] == '1' then return 0 end
redis.call('UNLINK', unpack(KEYS))
return 1
`);

const WILDCARDS = new Map([
  ['*', String.raw`[^\.]+`],
  ['#', '.*?'],
]);

/** A list needs no creating, so a declaration is only the bindings that kombu routes by. */
export class RedisTopology implements Topology {
  readonly #connection: RedisConnection;
  readonly #keys: RedisKeys;

  constructor(connection: RedisConnection, keys: RedisKeys) {
    this.#connection = connection;
    this.#keys = keys;
  }

  async declare({ definition }: Declaration): Promise<Objection | undefined> {
    const { name, broadcast, exchange, routingKeys } = definition;
    if (broadcast) return undefined;
    if (exchange.type === 'fanout') {
      const message =
        'On Redis a fanout exchange keeps no task, and gives each to every worker; set declare.type to Broadcast, or use a topic exchange';
      return { reason: 'NotSupported', message };
    }
    const members = routingKeys.map((key) =>
      [key, exchange.type === 'topic' ? topicPattern(key) : '', name].join(this.#keys.separator),
    );
    const reply = await this.#connection.use((redis) =>
      redis.sadd(this.#keys.bindings(exchange.name), members).catch(keepRefusal),
    );
    if (!(reply instanceof Error)) return undefined;
    const message = `Redis refuses the bindings: ${quote(reply)}; let the user run SADD on the _kombu.binding.* keys`;
    return { reason: 'DeclareRefused', message };
  }

  unbind(queue: string, bindings: Binding[]): Promise<void> {
    return this.#connection.use((redis) => this.#unbind(redis, queue, bindings));
  }

  remove({ queue, onlyIfEmpty, bindings }: Removal): Promise<RemovalResult> {
    return this.#connection.use(async (redis) => {
      const deleted = await DELETE_LISTS.run(redis, this.#keys.lists(queue), [Number(onlyIfEmpty)]);
      if (deleted !== 1) return 'NotEmpty';
      await this.#unbind(redis, queue, [...bindings, { exchange: queue, routingKey: queue }]);
      return 'Deleted';
    });
  }

  /** By key and queue alone, since kombu's releases write different patterns between the two. */
  async #unbind(redis: Redis, queue: string, bindings: Binding[]): Promise<void> {
    const { separator } = this.#keys;
    for (const [exchange, ours] of Map.groupBy(bindings, (binding) => binding.exchange)) {
      const key = this.#keys.bindings(exchange);
      const members = (await redis.smembers(key)).filter((member) => {
        const [routingKey, , ...name] = member.split(separator);
        return name.join(separator) === queue && ours.some((b) => b.routingKey === routingKey);
      });
      if (members.length > 0) await redis.srem(key, members);
    }
  }
}

/** The Python regular expression that kombu stores beside a topic's key, and matches with. */
function topicPattern(key: string): string {
  const words = key
    .split('.')
    .map((word) => WILDCARDS.get(word) ?? word.replaceAll(/[^\p{L}\p{N}]/gu, String.raw`\$&`));
  return `^${words.join(String.raw`\.`)}$`;
}
