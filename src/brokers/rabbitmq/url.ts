import {
  hasSslOptions,
  inTurn,
  readFailoverList,
  type Endpoint,
  type OneOrMore,
  type UrlEntry,
} from '../../celery/broker-url.ts';
import { UrlProblem } from '../../celery/url-parts.ts';

export const AMQP_SCHEMES = ['amqp', 'amqps', 'pyamqp', 'librabbitmq'];

export interface AmqpEndpoint extends Endpoint {
  username: string;
  password: string;
  virtualHost: string;
  loginMethod: string;
}

export interface AmqpUrl {
  transport: 'rabbitmq';
  endpoints: OneOrMore<AmqpEndpoint>;
}

export function parseAmqpUrl(url: string): AmqpUrl {
  const endpoints = inTurn(readFailoverList(url, AMQP_SCHEMES), amqpEndpoint);
  return { transport: 'rabbitmq', endpoints };
}

function amqpEndpoint(entry: UrlEntry, previous?: AmqpEndpoint): AmqpEndpoint {
  if (entry.endsWithSpace) {
    throw new UrlProblem('the URL ends with a space; remove it, or write it as %20');
  }
  if (hasSslOptions(entry)) {
    throw new UrlProblem(
      'Celery takes ssl_* query options only for Redis; use amqps:// and the setting broker_use_ssl',
    );
  }
  // Any value of "ssl" is a string, which Python takes as true.
  const secure = entry.scheme === 'amqps' || entry.query.has('ssl');
  return {
    host: entry.host ?? 'localhost',
    port: entry.port ?? previous?.port ?? (secure ? 5671 : 5672),
    username: entry.username ?? 'guest',
    password: entry.password ?? 'guest',
    virtualHost: entry.path ?? previous?.virtualHost ?? '/',
    loginMethod: entry.query.get('login_method')?.toUpperCase() ?? 'PLAIN',
    tls: secure ? { verifyCertificate: true, verifyHostName: true } : undefined,
  };
}
