import type { ChannelModel } from 'amqplib';
import { messageOf } from '../../support/errors.ts';
import { BrokerError, type BrokerSettings } from '../broker.ts';
import { networkFailure, quote } from '../network/failure.ts';
import { CLIENT_NAME, Link } from '../network/link.ts';
import { hostAndPort, socketOptions } from '../network/socket.ts';
import { RABBIT_IDENTIFIER } from './identity.ts';
import type { AmqpEndpoint, AmqpUrl } from './url.ts';

/** Calls have deadlines of their own. This is for a connection that sits idle. */
const HEARTBEAT_SECONDS = 10;

const TLS_WORDING = { asksForTls: 'amqps://', skipsHostName: 'spec.tls.verifyHostName: false' };

const LOGIN_METHODS = new Set(['PLAIN', 'AMQPLAIN']);

/** Whoever opens a channel on it must listen for that channel's "error" event. */
export type RabbitConnection = Link<AmqpEndpoint, ChannelModel>;

/** `purpose` ends the name under which the broker lists the connection. */
export function rabbitConnection(
  { endpoints }: AmqpUrl,
  { namespace, clock, admit }: BrokerSettings,
  purpose: string,
): RabbitConnection {
  if (!endpoints.every(canLogIn)) {
    throw new BrokerError(
      'InvalidUrl',
      'login_method must be PLAIN or AMQPLAIN, or EXTERNAL with a client certificate in spec.tls',
    );
  }
  return new Link(
    endpoints,
    {
      load: () => import('./client.ts'),
      dial: (endpoint, life) => dial(endpoint, namespace, life, `${CLIENT_NAME} ${purpose}`),
      explain,
      survives: () => false,
      sayGoodbye: (connection) => connection.close(),
      identifier: RABBIT_IDENTIFIER,
    },
    { clock, admit },
  );
}

function canLogIn({ loginMethod, tls }: AmqpEndpoint): boolean {
  return LOGIN_METHODS.has(loginMethod) || (loginMethod === 'EXTERNAL' && !!tls?.files?.cert);
}

async function dial(
  endpoint: AmqpEndpoint,
  namespace: string | undefined,
  life: AbortController,
  name: string,
): Promise<ChannelModel> {
  const { connect, credentials } = await import('./client.ts');
  const method = endpoint.loginMethod === 'AMQPLAIN' ? 'amqplain' : 'plain';
  const connection = await connect(
    {
      protocol: endpoint.tls ? 'amqps' : 'amqp',
      hostname: endpoint.host,
      port: endpoint.port,
      // amqplib decodes it again.
      vhost: encodeURIComponent(endpoint.virtualHost.toWellFormed()),
      heartbeat: HEARTBEAT_SECONDS,
    },
    {
      ...(await socketOptions(endpoint, namespace, life.signal)),
      credentials:
        endpoint.loginMethod === 'EXTERNAL'
          ? credentials.external()
          : credentials[method](endpoint.username, endpoint.password),
      clientProperties: { connection_name: name },
    },
  );
  // "close" follows every error, and calls under way are rejected.
  connection.on('error', () => {});
  // Deferred, so that amqplib can first answer the broker's own goodbye.
  connection.on('close', () => setImmediate(() => life.abort()));
  return connection;
}

function explain(error: unknown, endpoint: AmqpEndpoint): BrokerError {
  const server = `RabbitMQ at ${hostAndPort(endpoint)}`;
  const text = messageOf(error);
  if (text.startsWith('Handshake terminated by server: 403')) {
    return new BrokerError(
      'AuthenticationFailed',
      `${server} refused the user name or password; correct them in the URL, where a "%" is written %25. The default user, guest, may connect only from the broker's own host`,
    );
  }
  // amqplib drops the broker's reason here.
  if (text.startsWith('Expected ConnectionOpenOk')) {
    return new BrokerError(
      'Refused',
      `${server} refused virtual host "${endpoint.virtualHost}"; check that it exists, that the user has permissions in it, and that no connection limit is reached`,
    );
  }
  if (/closed by server|^SASL mechanism/.test(text)) {
    return new BrokerError('Refused', `${server} refused a request: ${quote(error, endpoint)}`);
  }
  return networkFailure(error, endpoint, TLS_WORDING);
}
