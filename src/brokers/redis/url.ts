import {
  hasSslOptions,
  inTurn,
  readFailoverList,
  schemeOf,
  type Endpoint,
  type OneOrMore,
  type TlsChecks,
  type UrlEntry,
} from '../../celery/broker-url.ts';
import { UrlProblem } from '../../celery/url-parts.ts';

export const REDIS_SCHEMES = ['redis', 'rediss'];
export const SENTINEL_SCHEME = 'sentinel';

export interface RedisEndpoint extends Endpoint {
  database: number;
  /** Workers then log in by Python code of their own. */
  hasCredentialProvider?: true;
}

/** With Sentinel, hosts and ports are the sentinels'. The rest of the first is the master's. */
export interface RedisUrl {
  transport: 'redis' | 'sentinel';
  endpoints: OneOrMore<RedisEndpoint>;
}

export function parseRedisUrl(url: string): RedisUrl {
  if (schemeOf(url) === SENTINEL_SCHEME) {
    const endpoints = inTurn(readFailoverList(url, [SENTINEL_SCHEME]), sentinelEndpoint);
    return { transport: 'sentinel', endpoints };
  }
  const endpoints = inTurn(readFailoverList(url, REDIS_SCHEMES), redisEndpoint);
  return { transport: 'redis', endpoints };
}

function redisEndpoint(entry: UrlEntry, previous?: RedisEndpoint): RedisEndpoint {
  return {
    host: entry.host ?? 'localhost',
    port: entry.port ?? previous?.port ?? 6379,
    username: entry.username,
    password: entry.password,
    database: entry.path === undefined ? (previous?.database ?? 0) : parseDatabase(entry.path),
    tls: redisTls(entry),
    ...(entry.query.has('credential_provider') && { hasCredentialProvider: true }),
  };
}

function sentinelEndpoint(entry: UrlEntry, previous?: RedisEndpoint): RedisEndpoint {
  const master = previous ?? redisEndpoint(entry);
  return { ...master, host: entry.host ?? 'localhost', port: entry.port ?? 26_379 };
}

function parseDatabase(path: string): number {
  if (path === '/') return 0;
  const digits = /^\/? *([0-9]{1,9}) *$/.exec(path)?.[1];
  if (digits === undefined) {
    throw new UrlProblem('the path of a Redis URL must be a database number alone, such as /0');
  }
  return Number(digits);
}

function redisTls(entry: UrlEntry): TlsChecks | undefined {
  if (entry.query.has('ssl')) {
    throw new UrlProblem('Celery does not take the query option "ssl" for Redis; use rediss://');
  }
  if (!hasSslOptions(entry)) {
    if (entry.scheme !== 'rediss') return undefined;
    return { verifyCertificate: true, verifyHostName: true };
  }
  const required = entry.query.get('ssl_cert_reqs') ?? 'required';
  if (!/^(?:required|optional|none|CERT_(?:REQUIRED|OPTIONAL|NONE))$/.test(required)) {
    throw new UrlProblem('ssl_cert_reqs must be required, optional or none');
  }
  // A server always shows a certificate, so "optional" verifies it too.
  const verifyCertificate = required !== 'none' && required !== 'CERT_NONE';
  const skipsHostName = entry.query.get('ssl_check_hostname')?.toLowerCase() === 'false';
  return { verifyCertificate, verifyHostName: verifyCertificate && !skipsHostName };
}
