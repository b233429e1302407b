// PostgreSQL's own messages can quote a row, and so a task's arguments. Only codes are repeated.
import { BrokerError } from '../broker.ts';
import { errorCode, networkFailure, withoutText } from '../network/failure.ts';
import { hostAndPort } from '../network/socket.ts';
import type { PgmqEndpoint } from './url.ts';

export const NO_SUCH_TABLE = '42P01';
export const NOT_PERMITTED = '42501';
export const TIMED_OUT = '57014';

const TLS_WORDING = { asksForTls: 'spec.tls, or sslmode', skipsHostName: 'sslmode=verify-ca' };

const REFUSALS = new Map([
  ['3D000', 'has no such database; create it, or correct the URL'],
  ['3F000', 'has no schema pgmq; install the extension pgmq in this database'],
  [NOT_PERMITTED, 'denied the user something; give it the rights that the workers have'],
  ['25006', 'is read-only; name the primary'],
  ['22P05', 'cannot store a NUL character; remove it from the headers'],
  ['55P03', 'has locked the table for another session'],
  [TIMED_OUT, 'took too long over the table; check that it is vacuumed'],
]);

/** The SQLSTATE, if it is the server that has spoken. */
export function sqlState(error: unknown): string | undefined {
  const isServers = error instanceof Error && 'severity' in error;
  return isServers ? /^[0-9A-Z]{5}$/.exec(errorCode(error))?.[0] : undefined;
}

/** The statement had no effect, and the session goes on. A read-only server is better left. */
export function isStatementError(error: unknown): boolean {
  return /^(?!08|28|53300|57P|25006)/.test(sqlState(error) ?? '08');
}

/** Such as "is read-only; name the primary". */
export function describeRefusal(state: string): string {
  return REFUSALS.get(state) ?? `answered with SQLSTATE ${state}; see its log`;
}

export function explainPostgresError(error: unknown, endpoint: PgmqEndpoint): BrokerError {
  const state = sqlState(error);
  if (state === undefined) return networkFailure(withoutText(error), endpoint, TLS_WORDING);
  const server = `PostgreSQL at ${hostAndPort(endpoint)}`;
  if (state === '28P01') {
    return new BrokerError('AuthenticationFailed', `${server} refused the user name or password`);
  }
  if (state.startsWith('28')) {
    const message = `${server} does not let this user in from the operator's address; check the user, pg_hba.conf, and whether it wants TLS or a client certificate (spec.tls)`;
    return new BrokerError('AuthenticationFailed', message);
  }
  if (state === '53300') {
    const message = `${server} has no connection to spare; raise max_connections, or use a pooler`;
    return new BrokerError('Unreachable', message);
  }
  if (/^(?:08|57P)/.test(state)) {
    return new BrokerError('Unreachable', `${server} ended the session (SQLSTATE ${state})`);
  }
  return new BrokerError('Refused', `${server} ${describeRefusal(state)}`);
}
