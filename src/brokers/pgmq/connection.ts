import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import type { Client, QueryResult, QueryResultRow } from 'pg';
import { BrokerError, type BrokerSettings } from '../broker.ts';
import { CLIENT_NAME, Link } from '../network/link.ts';
import { boundReplies, hostAndPort, socketOptions } from '../network/socket.ts';
import { explainPostgresError, isStatementError } from './failure.ts';
import { PREFER_TLS, type PgmqEndpoint, type PgmqUrl } from './url.ts';

/** The rows of the last statement. Only a text without values may hold several. */
export type Sql = <Row extends QueryResultRow>(text: string, values?: unknown[]) => Promise<Row[]>;

/** It keeps no state in the session, so a pooler may stand in between. */
export type PgmqConnection = Link<PgmqEndpoint, Sql>;

const SSL_REQUEST = Buffer.from('0000000804d2162f', 'hex');

export function connectionTo(
  url: PgmqUrl,
  { clock, namespace, admit }: BrokerSettings,
): PgmqConnection {
  const dialer = {
    load: () => import('./client.ts'),
    dial: (endpoint: PgmqEndpoint, life: AbortController) => dial(endpoint, namespace, life),
    explain: explainPostgresError,
    survives: isStatementError,
    identifier: { id: startTimeOf },
  };
  return new Link(url.endpoints, dialer, { clock, admit });
}

/** In microseconds. The system identifier is the same in every copy of an image or a backup. */
async function startTimeOf(sql: Sql): Promise<string | undefined> {
  const text = 'select extract(epoch from pg_postmaster_start_time())::text as started';
  return (await sql<{ started: string }>(text))[0]?.started;
}

async function dial(
  endpoint: PgmqEndpoint,
  namespace: string | undefined,
  life: AbortController,
): Promise<Sql> {
  const library = await import('./client.ts');
  const socket = await openSocket(endpoint, namespace, life.signal);
  boundReplies(socket.once('close', () => life.abort()));
  const { host, port, username: user, password, database } = endpoint;
  const client = new library.Client({
    host,
    port,
    user,
    password,
    database,
    application_name: CLIENT_NAME,
    ssl: false,
    // The library cannot look a name up as a pod would, nor fall back from TLS.
    stream: () =>
      Object.assign(socket, { connect: () => process.nextTick(() => socket.emit('connect')) }),
  });
  await client.on('error', () => life.abort()).connect();
  const sql = inTurns(client);
  const [server] = await sql<{ standby: boolean }>('select pg_is_in_recovery() as standby');
  if (server?.standby) {
    throw new BrokerError('Refused', `${hostAndPort(endpoint)} is a standby; name the primary`);
  }
  return sql;
}

async function openSocket(
  endpoint: PgmqEndpoint,
  namespace: string | undefined,
  signal: AbortSignal,
): Promise<net.Socket> {
  const options = await socketOptions(endpoint, namespace, signal);
  const plain = net.connect(options).on('error', () => {});
  await once(plain, 'connect');
  if (!endpoint.tls) return plain;

  plain.write(SSL_REQUEST);
  const ended = once(plain, 'close').then(() => Promise.reject(new Error('no reply')));
  const answer = String((await Promise.race([once(plain, 'data'), ended]))[0]);
  if (answer === 'N' && endpoint.tls === PREFER_TLS) return plain;
  if (answer !== 'S') {
    const problem =
      answer === 'N'
        ? 'has no TLS; turn it on, or remove spec.tls and any sslmode'
        : 'does not answer as PostgreSQL does; check the host and port';
    throw new BrokerError('Unreachable', `${hostAndPort(endpoint)} ${problem}`);
  }
  const secure = tls.connect({ ...options, socket: plain }).on('error', () => {});
  await once(secure, 'secureConnect');
  return secure;
}

/** The library takes one query at a time. */
function inTurns(client: Client): Sql {
  let last: Promise<unknown> = Promise.resolve();
  return async <Row extends QueryResultRow>(text: string, values?: unknown[]) => {
    const result = last.then((): Promise<QueryResult<Row> | QueryResult<Row>[]> =>
      client.query<Row>(text, values),
    );
    last = result.catch(() => {});
    return [await result].flat().at(-1)?.rows ?? [];
  };
}
