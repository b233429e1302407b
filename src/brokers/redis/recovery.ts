// Stored formats, which the probe writes. Each key begins with `celery-operator:v1:`.
//
//   workers:POOL           hash    worker → the time of its last sign of life
//   workers:settled:WORKER string  there for a week, once what the worker held has been returned
//   owners                 hash    tag in kombu's unacked → "WORKER\nSTARTED (0 or 1)\nLIST"
//                                  or "WORKER\n", just after a hand-back
//   running:WORKER         hash    N → the JSON of an early-ack task that runs, for a worker to claim
//   claim:WORKER           string  there while one does
//   running                hash    format 2's: WORKER.N → "WORKER\nTAG\nLIST\nENVELOPE"
//   inbox:WORKER           list    a message that was taken and is not yet recorded
//   inbox-source:WORKER    string  the list that it came from
import type { Redis } from 'ioredis';
import { REDIS_KEYS, REDIS_RETURNED_FIELD } from '../../protocol/broker-names.ts';
import type { Settled, WorkerRecords } from '../recovery.ts';
import type { RedisConnection } from './connection.ts';
import type { RedisKeys } from './keys.ts';
import { Script } from './replies.ts';

// cjson would change numbers and empty lists, so an envelope is only ever cut and added to.
const SHARED = `
local unacked, index, owners, running = KEYS[1], KEYS[2], KEYS[3], KEYS[4]
local worker, returned = ARGV[1], 0
local function isOwn(record) return record and string.sub(record, 1, #worker + 1) == worker .. '\\n' end
local function release(tag)
  redis.call('HDEL', unacked, tag)
  redis.call('ZREM', index, tag)
  redis.call('HDEL', owners, tag)
  -- A worker that lives after all would take the missing entry for lost data, and return it too.
  redis.pcall('SET', ARGV[3], 1, 'EX', 604800)
end
local function returnToQueue(list, envelope, deaths)
  local ending, before = string.match(string.sub(envelope, -64), '(, ?"${REDIS_RETURNED_FIELD}": ?(%d+)})$')
  local open = string.sub(envelope, 1, -1 - #(ending or string.match(string.sub(envelope, -64), '}%s*$')))
  redis.call('RPUSH', list, open .. ', "${REDIS_RETURNED_FIELD}": ' .. (deaths + (before or 0)) .. '}')
  returned = returned + 1
end
`;

const RETURN_RUNNING = new Script(`${SHARED}
local page = redis.call('HSCAN', running, ARGV[2], 'MATCH', worker .. '.*', 'COUNT', 250)
for i = 1, #page[2], 2 do
  local record = page[2][i + 1]
  local _, last, tag, list = string.find(record, '^[^\\n]*\\n([^\\n]*)\\n([^\\n]*)\\n')
  if isOwn(redis.call('HGET', owners, tag)) then release(tag) end
  returnToQueue(list, string.sub(record, last + 1), 1)
  redis.call('HDEL', running, page[2][i])
end
return {page[1], returned}
`);

/** An entry of unacked is [envelope, exchange, routing key], and either name may hold a brace. */
const RETURN_UNACKED = new Script(`${SHARED}
local function envelopeOf(entry)
  for at = #entry, math.max(#entry - 4096, 1), -1 do
    if string.byte(entry, at) == 125 then
      local parsed, rest = pcall(cjson.decode, '[0' .. string.sub(entry, at + 1))
      if parsed and #rest == 3 then return string.sub(entry, 2, at) end
    end
  end
end
local page = redis.call('HSCAN', owners, ARGV[2], 'COUNT', 250)
for i = 1, #page[2], 2 do
  local tag, record = page[2][i], page[2][i + 1]
  if isOwn(record) then
    local started, list = string.match(record, '^[^\\n]*\\n(%d)\\n(.*)$')
    local envelope = envelopeOf(redis.call('HGET', unacked, tag) or '')
    if envelope then
      returnToQueue(list, envelope, tonumber(started))
      release(tag)
    end
    redis.call('HDEL', owners, tag)
  end
end
return {page[1], returned}
`);

const RETURN_INBOX = new Script(`
local list, returned = redis.call('GET', KEYS[2]), 0
while list and redis.call('LLEN', KEYS[1]) > 0 do
  redis.call('RPUSH', list, redis.call('LPOP', KEYS[1]))
  returned = returned + 1
end
redis.call('DEL', KEYS[2])
return returned
`);

/** A worker gives a sign of life at least this often. */
const LONGEST_SIGN_MS = 2000;

/** When Redis started, unless it logs each write or will not say. */
async function loadedSnapshotAt(redis: Redis): Promise<number> {
  const info = await redis.info().catch(() => '');
  const [, uptime] = /^uptime_in_seconds:(\d+)/m.exec(info) ?? [];
  if (uptime === undefined || /^aof_enabled:1/m.test(info)) return -Infinity;
  const [now] = await redis.time();
  return (Number(now) - Number(uptime)) * 1000;
}

export class RedisWorkerRecords implements WorkerRecords {
  readonly #connection: RedisConnection;
  readonly #keys: RedisKeys;

  constructor(connection: RedisConnection, keys: RedisKeys) {
    this.#connection = connection;
    this.#keys = keys;
  }

  list(poolId: string): Promise<string[]> {
    return this.#connection.use((redis) =>
      redis.hkeys(this.#keys.prefixed(REDIS_KEYS.workers(poolId))),
    );
  }

  async signOfLife(poolId: string, instance: string): Promise<string> {
    const key = this.#keys.prefixed(REDIS_KEYS.workers(poolId));
    return (await this.#connection.use((redis) => redis.hget(key, instance))) ?? '';
  }

  async settle(poolId: string, instance: string, reportedAt = Infinity): Promise<Settled> {
    const { unacked, unackedIndex } = this.#keys;
    const keys = [
      unacked,
      unackedIndex,
      this.#keys.prefixed(REDIS_KEYS.owners),
      this.#keys.prefixed(REDIS_KEYS.running),
    ];
    const inbox = [REDIS_KEYS.inbox(instance), REDIS_KEYS.inboxSource(instance)].map((name) =>
      this.#keys.prefixed(name),
    );
    let returned = Number(
      await this.#connection.use((redis) => RETURN_INBOX.run(redis, inbox, [])),
    );
    for (const script of [RETURN_RUNNING, RETURN_UNACKED]) {
      let cursor = '0';
      do {
        const step = (redis: Redis): Promise<unknown> =>
          script.run(redis, keys, [
            instance,
            cursor,
            this.#keys.prefixed(REDIS_KEYS.settled(instance)),
          ]);
        const [next, count] = (await this.#connection.use(step)) as [string, number];
        cursor = next;
        returned += count;
      } while (cursor !== '0');
    }
    return { returned, needsClaim: await this.#hasCopies(poolId, instance, reportedAt) };
  }

  /** A snapshot brings back copies of tasks that have ended. A live worker would have noticed. */
  #hasCopies(poolId: string, instance: string, reportedAt: number): Promise<boolean> {
    const copies = this.#keys.prefixed(REDIS_KEYS.copies(instance));
    return this.#connection.use(async (redis) => {
      if ((await redis.exists(copies)) === 0) return false;
      const sign = await redis.hget(this.#keys.prefixed(REDIS_KEYS.workers(poolId)), instance);
      const livedOn = reportedAt - Number(sign) > LONGEST_SIGN_MS;
      const isStale = livedOn && Number(sign) < (await loadedSnapshotAt(redis));
      if (isStale) await redis.del(copies);
      return !isStale;
    });
  }

  async forget(poolId: string, instances: readonly string[]): Promise<void> {
    const key = this.#keys.prefixed(REDIS_KEYS.workers(poolId));
    await this.#connection.use((redis) => redis.hdel(key, ...instances));
  }
}
