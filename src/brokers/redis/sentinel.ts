import type { Redis } from 'ioredis';
import type { Endpoint, OneOrMore } from '../../celery/broker-url.ts';
import { BrokerError, type BrokerSettings } from '../broker.ts';
import { Link } from '../network/link.ts';
import { hostAndPort } from '../network/socket.ts';
import { dialRedis, explainRedisError } from './dial.ts';
import { sentinelOptions, type SentinelOptions } from './options.ts';

export type Address = Pick<Endpoint, 'host' | 'port'>;

/** Asks a list of sentinels where the master is, by redis-py's rules. */
export class Sentinels {
  readonly #options: SentinelOptions;
  readonly #link: Link<Endpoint, { redis: Redis; sentinel: Endpoint }>;

  constructor([first, ...rest]: OneOrMore<Address>, settings: BrokerSettings) {
    this.#options = sentinelOptions(settings.transportOptions, settings.tls);
    const withAccess = ({ host, port }: Address): Endpoint => ({
      host,
      port,
      ...this.#options.access,
    });
    this.#link = new Link(
      [withAccess(first), ...rest.map(withAccess)],
      {
        load: () => import('./client.ts'),
        dial: async (sentinel, life) => {
          const redis = await dialRedis(sentinel, settings.namespace, life);
          // One that knows no master is passed over like one that is down.
          await this.#ask(redis, sentinel);
          return { redis, sentinel };
        },
        explain: (error, sentinel) =>
          explainRedisError(error, sentinel, 'transportOptions.sentinel_kwargs'),
        survives: () => false,
      },
      { clock: settings.clock },
    );
  }

  async master(): Promise<Address> {
    try {
      return await this.#link.use(({ redis, sentinel }) => this.#ask(redis, sentinel));
    } catch (error) {
      this.#link.drop();
      throw error;
    }
  }

  close(): Promise<void> {
    return this.#link.close();
  }

  async #ask(redis: Redis, sentinel: Endpoint): Promise<Address> {
    const { masterName, minOtherSentinels } = this.#options;
    const reply = await redis.call('SENTINEL', 'MASTERS');
    const masters = Array.isArray(reply) ? reply.map(fieldsOf) : [];
    const master = masters.find((fields) => fields.get('name') === masterName);
    const source = `the sentinel at ${hostAndPort(sentinel)}`;
    if (!master) {
      throw new BrokerError(
        'Refused',
        `${source} knows no master named "${masterName}"; correct transportOptions.master_name`,
      );
    }
    if (/[so]_down/.test(master.get('flags') ?? '')) {
      throw new BrokerError('Unreachable', `${source} says that the master is down`);
    }
    if (Number(master.get('num-other-sentinels')) < minOtherSentinels) {
      throw new BrokerError(
        'Unreachable',
        `${source} sees fewer other sentinels than transportOptions.min_other_sentinels`,
      );
    }
    return { host: master.get('ip') ?? '', port: Number(master.get('port')) };
  }
}

function fieldsOf(reply: unknown): Map<string, string> {
  const words = Array.isArray(reply) ? reply.map(String) : [];
  return new Map(words.flatMap((word, i) => (i % 2 === 0 ? [[word, words[i + 1] ?? '']] : [])));
}
