import {
  inTurn,
  readFailoverList,
  type Endpoint,
  type OneOrMore,
  type TlsChecks,
  type UrlEntry,
} from '../../celery/broker-url.ts';
import { UrlProblem } from '../../celery/url-parts.ts';

export interface PgmqEndpoint extends Endpoint {
  username: string;
  password: string;
  database: string;
}

export interface PgmqUrl {
  transport: 'pgmq';
  endpoints: OneOrMore<PgmqEndpoint>;
}

/** As libpq's sslmode=prefer: TLS if the server has it, with no checks. */
export const PREFER_TLS: TlsChecks = { verifyCertificate: false, verifyHostName: false };

/** Those of kombu and of pgmq's own client, which fills in even an empty password. */
export const DEFAULT_ENDPOINT: PgmqEndpoint = {
  host: 'localhost',
  port: 5432,
  username: 'postgres',
  password: 'postgres',
  database: 'postgres',
  tls: PREFER_TLS,
};

export function parsePgmqUrl(url: string): PgmqUrl {
  if (/[?&]sslmode=/.test(url)) {
    throw new UrlProblem(
      'Celery does not take sslmode in the URL; use spec.tls, or put it in transportOptions.conn_string',
    );
  }
  return { transport: 'pgmq', endpoints: inTurn(readFailoverList(url, ['pgmq']), endpointOf) };
}

function endpointOf(entry: UrlEntry, previous = DEFAULT_ENDPOINT): PgmqEndpoint {
  return {
    host: entry.host ?? DEFAULT_ENDPOINT.host,
    port: entry.port ?? previous.port,
    username: entry.username ?? DEFAULT_ENDPOINT.username,
    password: entry.password ?? DEFAULT_ENDPOINT.password,
    database: entry.path?.replace(/^\//, '') || previous.database,
    tls: PREFER_TLS,
  };
}
