import type { Redis } from 'ioredis';
import type { Clock } from '../../time/clock.ts';
import type { BrokerSettings } from '../broker.ts';
import { Link } from '../network/link.ts';
import { hostAndPort } from '../network/socket.ts';
import type { ServerIdentity } from '../server.ts';
import { dialRedis, explainRedisError } from './dial.ts';
import { isRefusal, keepRefusal } from './replies.ts';
import { Sentinels, type Address } from './sentinel.ts';
import type { RedisEndpoint, RedisUrl } from './url.ts';

const CONFIRM_MASTER_EVERY_MS = 1000;

/** The connection to a Redis server, or to whichever one Sentinel says is the master. */
export class RedisConnection {
  readonly #link: Link<RedisEndpoint, Redis>;
  readonly #sentinels: Sentinels | undefined;
  readonly #clock: Clock;
  #master: Address | undefined;
  #confirmMasterAt = 0;

  constructor({ transport, endpoints }: RedisUrl, settings: BrokerSettings) {
    this.#clock = settings.clock;
    this.#sentinels = transport === 'sentinel' ? new Sentinels(endpoints, settings) : undefined;
    this.#link = new Link(
      this.#sentinels ? [endpoints[0]] : endpoints,
      {
        load: () => import('./client.ts'),
        dial: (target, life) => dialRedis({ ...target, ...this.#master }, settings.namespace, life),
        explain: (error, target) => explainRedisError(error, { ...target, ...this.#master }),
        survives: isRefusal,
        identifier: { id: runIdOf },
      },
      settings,
    );
  }

  /** Runs the work within a deadline. Calls may overlap. Rejects only with a BrokerError. */
  async use<T>(work: (redis: Redis) => Promise<T>): Promise<T> {
    if (this.#sentinels) await this.#followMaster(this.#sentinels);
    return this.#link.use(work);
  }

  /** The same, for work that only counts messages. */
  async read<T>(work: (redis: Redis) => Promise<T>): Promise<T> {
    if (this.#sentinels) await this.#followMaster(this.#sentinels);
    return this.#link.read(work);
  }

  async identify(): Promise<ServerIdentity | undefined> {
    if (this.#sentinels) await this.#followMaster(this.#sentinels);
    return this.#link.identify();
  }

  async close(): Promise<void> {
    await Promise.all([this.#link.close(), this.#sentinels?.close()]);
  }

  /** A deposed master goes on answering, so the sentinels are asked even while all is well. */
  async #followMaster(sentinels: Sentinels): Promise<void> {
    if (!this.#link.isConnected) return this.#moveTo(await sentinels.master());
    if (this.#clock.monotonic() < this.#confirmMasterAt) return;
    this.#confirmMasterAt = Infinity;
    // In the background: a master that answers is of use while its sentinels are away.
    void sentinels
      .master()
      .then((master) => this.#moveTo(master))
      .catch(() => {})
      .finally(() => (this.#confirmMasterAt = this.#clock.monotonic() + CONFIRM_MASTER_EVERY_MS));
  }

  #moveTo(master: Address): void {
    if (this.#master && hostAndPort(this.#master) !== hostAndPort(master)) this.#link.drop();
    this.#master = master;
  }
}

async function runIdOf(redis: Redis): Promise<string | undefined> {
  return /^run_id:(\w+)/m.exec(String(await redis.info('server').catch(keepRefusal)))?.[1];
}
