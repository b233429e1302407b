import type { Redis } from 'ioredis';
import { isObject } from '../../json/json.ts';
import { REDIS_KEYS } from '../../protocol/broker-names.ts';
import { CONTROL_EXCHANGE, type RevocationStore } from '../recovery.ts';
import type { RedisConnection } from './connection.ts';
import type { RedisKeys } from './keys.ts';

/** Well above a revocation of as many ids as Celery remembers. */
const LONGEST_MESSAGE_BYTES = 8 * 1024 * 1024;

export class RedisRevocations implements RevocationStore {
  readonly #commands: RedisConnection;
  readonly #subscriber: RedisConnection;
  readonly #key: string;
  readonly #channels: string[];
  #subscribed?: Redis;

  /** A connection that subscribes can do nothing else, so there are two. */
  constructor(
    connections: { commands: RedisConnection; subscriber: RedisConnection },
    keys: RedisKeys,
    fanout: { template: string; database: number },
  ) {
    this.#commands = connections.commands;
    this.#subscriber = connections.subscriber;
    this.#key = keys.prefixed(REDIS_KEYS.revoked);
    // On Sentinel, kombu before 5.4 leaves the placeholder as it is.
    const prefixes = [fanout.template.replace('{db}', String(fanout.database)), fanout.template];
    this.#channels = [...new Set(prefixes)].map((prefix) =>
      keys.prefixed(prefix + CONTROL_EXCHANGE),
    );
  }

  listen(hear: (body: Buffer) => void): Promise<boolean> {
    return this.#subscriber.use(async (redis) => {
      if (redis === this.#subscribed) return redis.ping().then(() => false);
      redis
        .removeAllListeners('messageBuffer')
        .on('messageBuffer', (_channel, envelope: Buffer) => {
          const body = envelope.length <= LONGEST_MESSAGE_BYTES ? bodyOf(envelope) : undefined;
          if (body) hear(body);
        });
      await redis.subscribe(...this.#channels);
      this.#subscribed = redis;
      return true;
    });
  }

  async load(): Promise<string | undefined> {
    return (await this.#commands.use((redis) => redis.get(this.#key))) ?? undefined;
  }

  async save(text: string | undefined, lifetimeMs: number): Promise<void> {
    await this.#commands.use<unknown>((redis) =>
      text === undefined ? redis.del(this.#key) : redis.set(this.#key, text, 'PX', lifetimeMs),
    );
  }
}

function bodyOf(envelope: Buffer): Buffer | undefined {
  try {
    const fields: unknown = JSON.parse(envelope.toString());
    const body = isObject(fields) ? fields['body'] : undefined;
    return typeof body === 'string' ? Buffer.from(body, 'base64') : undefined;
  } catch {
    return undefined;
  }
}
