import type { Socket } from 'node:net';
import type { AbstractConnector, Redis } from 'ioredis';
import type { Endpoint } from '../../celery/broker-url.ts';
import { BrokerError } from '../broker.ts';
import { networkFailure, quote } from '../network/failure.ts';
import { CLIENT_NAME } from '../network/link.ts';
import { hostAndPort, openSocket } from '../network/socket.ts';
import { causeOf, isReplyError, keepRefusal } from './replies.ts';

const ONE_SLOT =
  'keep all keys in one slot with a transportOptions.global_keyprefix such as "{celery}:"';

/** Connects and logs in. The client is good for this one socket, and never resends. */
export async function dialRedis(
  endpoint: Endpoint & { database?: number },
  namespace: string | undefined,
  life: AbortController,
): Promise<Redis> {
  const client = await import('./client.ts');
  const socket = await openSocket(endpoint, namespace, life.signal);
  socket.once('close', () => life.abort());
  const redis = new client.Redis({
    Connector: connectorFor(socket, client.AbstractConnector),
    protocol: 2,
    lazyConnect: true,
    retryStrategy: null,
    enableOfflineQueue: false,
    autoResendUnfulfilledCommands: false,
    enableReadyCheck: false,
    disableClientInfo: true,
  });
  let socketError: unknown;
  redis.on('error', (error) => (socketError ??= error));
  try {
    await redis.connect();
    await logIn(redis, endpoint);
  } catch (error) {
    throw socketError ?? error;
  }
  return redis;
}

/** Not left to ioredis, which carries on in database 0 when SELECT fails. */
async function logIn(
  redis: Redis,
  { username, password, database }: Endpoint & { database?: number },
): Promise<void> {
  if (username !== undefined) await redis.auth(username, password ?? '');
  else if (password !== undefined) await redis.auth(password);
  if (database) await redis.select(database);
  await redis.client('SETNAME', CLIENT_NAME).catch(keepRefusal);
}

function connectorFor(socket: Socket, Base: typeof AbstractConnector): new () => AbstractConnector {
  return class extends Base {
    constructor() {
      super(0);
    }

    connect(): Promise<Socket> {
      this.stream = socket;
      return Promise.resolve(socket);
    }
  };
}

/** `loginSource` is where the user has to correct a wrong login. */
export function explainRedisError(
  error: unknown,
  endpoint: Endpoint & { hasCredentialProvider?: boolean },
  loginSource = 'the URL',
): BrokerError {
  if (!isReplyError(error)) return networkFailure(error, endpoint);
  const server = `Redis at ${hostAndPort(endpoint)}`;
  const message = causeOf(error);
  if (endpoint.hasCredentialProvider && /^(?:NOAUTH|WRONGPASS)|invalid password/.test(message)) {
    return new BrokerError(
      'AuthenticationFailed',
      `${server} refused the operator, which cannot run the URL's credential_provider, since that is Python; put a user and password for the operator in the URL too. Workers ignore them`,
    );
  }
  if (message.startsWith('NOAUTH')) {
    return new BrokerError(
      'AuthenticationFailed',
      `${server} requires a password; add it to ${loginSource}`,
    );
  }
  if (/^WRONGPASS|invalid password/.test(message)) {
    return new BrokerError(
      'AuthenticationFailed',
      `${server} refused the user name or password; correct them in ${loginSource}, where a "%" in a URL is written %25`,
    );
  }
  if (/without any password configured|no password is set/.test(message)) {
    return new BrokerError(
      'AuthenticationFailed',
      `${server} has no password, but was given one; remove it from ${loginSource}`,
    );
  }
  const answer = `${server} answered "${quote(error, endpoint)}"`;
  if (/^(?:LOADING|BUSY|MASTERDOWN)\b/.test(message)) {
    return new BrokerError('Unreachable', `${answer}; it is tried again until it is ready`);
  }
  return new BrokerError('Refused', answer + remedy(message));
}

export function remedy(reply: string): string {
  if (reply.startsWith('NOPERM')) return "; grant that in the user's ACL";
  if (reply.startsWith('WRONGTYPE')) return '; something other than Celery uses that key';
  if (reply.startsWith('READONLY')) return '; point the URL at the master';
  if (reply.includes('DB index')) return '; correct the database number in the URL';
  if (reply.startsWith('CROSSSLOT')) return `; on Redis Cluster, ${ONE_SLOT}`;
  if (reply.startsWith('MOVED')) {
    return `; on Redis Cluster, ${ONE_SLOT}, and point the URL at the node that has that slot`;
  }
  if (reply.includes('cluster mode')) return '; Redis Cluster has only database 0';
  return '';
}
