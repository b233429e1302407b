import type { BrokerType } from '../broker-type.ts';
import { withTls } from '../network/tls.ts';
import { ABILITIES } from './abilities.ts';
import { RedisBroker } from './broker.ts';
import { KEDA_TRIGGERS } from './keda.ts';
import { parseRedisUrl, REDIS_SCHEMES, SENTINEL_SCHEME, type RedisUrl } from './url.ts';

export const REDIS: BrokerType<RedisUrl> = {
  transport: 'redis',
  title: 'Redis',
  schemes: [...REDIS_SCHEMES, SENTINEL_SCHEME],
  abilities: ABILITIES,
  layoutOptions: ['global_keyprefix', 'sep', 'priority_steps', 'unacked_key', 'unacked_index_key'],
  server: { defaultPorts: [6379, 26_379], partition: 'database' },
  kedaTriggers: KEDA_TRIGGERS,
  parseUrl: parseRedisUrl,
  open: (url, settings) => {
    const secureScheme = url.transport === 'sentinel' ? undefined : 'rediss';
    return new RedisBroker(withTls(url, settings.tls, secureScheme), settings);
  },
};
