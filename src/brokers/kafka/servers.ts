import { isIP } from 'node:net';
import tls from 'node:tls';
import type { Connection } from '@platformatic/kafka';
import type { Endpoint, OneOrMore } from '../../celery/broker-url.ts';
import { BrokerError, type BrokerSettings } from '../broker.ts';
import { errorCode } from '../network/failure.ts';
import { CLIENT_NAME, Link } from '../network/link.ts';
import { resolveHost } from '../network/resolve.ts';
import { boundReplies, hostAndPort } from '../network/socket.ts';
import type { ServerIdentity } from '../server.ts';
import { explainKafkaError } from './failure.ts';
import { KAFKA_IDENTIFIER } from './identity.ts';
import type { KafkaEndpoint } from './options.ts';

export type Library = typeof import('./client.ts');
export type Server = Pick<Endpoint, 'host' | 'port'>;

export interface Session {
  library: Library;
  connection: Connection;
}

type Request<Reply> = (library: Library, connection: Connection) => Promise<Reply>;

/** Well above the servers of any cluster. */
const MOST_LINKS = 512;

/** A connection to one of the bootstrap servers, and one to each server that those name. */
export class KafkaServers {
  readonly #bootstrap: Link<KafkaEndpoint, Session>;
  readonly #links = new Map<string, Link<KafkaEndpoint, Session>>();
  readonly #access: KafkaEndpoint;
  readonly #settings: BrokerSettings;
  #isClosed = false;

  constructor(bootstrap: OneOrMore<KafkaEndpoint>, settings: BrokerSettings) {
    [this.#access] = bootstrap;
    this.#settings = settings;
    this.#bootstrap = this.#linkTo(bootstrap);
  }

  /**
   * Resolves to the reply, with whatever error codes it has. Without `server` it asks any.
   * Rejects only with a BrokerError, within a deadline.
   */
  async ask<Reply>(server: Server | undefined, request: Request<Reply>): Promise<Reply> {
    return this.#find(server).read(withErrorCodes(request));
  }

  /** The same, for a request that changes something. */
  async tell<Reply>(server: Server, request: Request<Reply>): Promise<Reply> {
    return this.#find(server).use(withErrorCodes(request));
  }

  identify(): Promise<ServerIdentity | undefined> {
    return this.#bootstrap.identify();
  }

  /** Lets go of the servers that have left the cluster. */
  keepOnly(servers: readonly Server[]): void {
    const wanted = new Set(servers.map(hostAndPort));
    for (const [address, link] of this.#links) {
      if (wanted.has(address)) continue;
      this.#links.delete(address);
      void link.close();
    }
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.keepOnly([]);
    await this.#bootstrap.close();
  }

  #find(server: Server | undefined): Link<KafkaEndpoint, Session> {
    if (!server || this.#isClosed) return this.#bootstrap;
    const known = this.#links.get(hostAndPort(server));
    if (known) return known;
    if (this.#links.size >= MOST_LINKS) {
      throw new BrokerError('Refused', `Kafka names more than ${MOST_LINKS} servers`);
    }
    const link = this.#linkTo([{ ...this.#access, host: server.host, port: server.port }]);
    this.#links.set(hostAndPort(server), link);
    return link;
  }

  #linkTo(endpoints: OneOrMore<KafkaEndpoint>): Link<KafkaEndpoint, Session> {
    const { namespace } = this.#settings;
    const dialer = {
      load: () => import('./client.ts'),
      dial: (endpoint: KafkaEndpoint, life: AbortController) => dial(endpoint, namespace, life),
      explain: explainKafkaError,
      survives: () => false,
      identifier: KAFKA_IDENTIFIER,
    };
    return new Link(endpoints, dialer, this.#settings);
  }
}

function withErrorCodes<Reply>(request: Request<Reply>): (session: Session) => Promise<Reply> {
  return ({ library, connection }) =>
    request(library, connection).catch((error: unknown) => {
      if (errorCode(error) !== 'PLT_KFK_RESPONSE') throw connection.socket.errored ?? error;
      return (error as { response: Reply }).response;
    });
}

/** The library cannot look a name up as a pod would, so it gets one address after the other. */
async function dial(
  endpoint: KafkaEndpoint,
  namespace: string | undefined,
  life: AbortController,
): Promise<Session> {
  const library = await import('./client.ts');
  const failures: unknown[] = [];
  for (const address of await resolveHost(endpoint.host, namespace, life.signal)) {
    life.signal.throwIfAborted();
    const connection = new library.Connection(CLIENT_NAME, connectionOptions(endpoint));
    const connected = connection.on('error', () => {}).connect(address, endpoint.port);
    life.signal.addEventListener('abort', () => connection.socket.destroy(), { once: true });
    boundReplies(connection.socket.on('error', () => {}));
    try {
      await Promise.race([connected, aborted(life.signal)]);
      connection.socket.once('close', () => life.abort());
      return { library, connection };
    } catch (error) {
      failures.push(connection.socket.errored ?? error);
      connection.socket.destroy();
    }
  }
  throw failures[0];
}

function aborted(signal: AbortSignal): Promise<never> {
  return new Promise((_resolve, reject) => {
    signal.addEventListener('abort', () => reject(new Error('closed')), { once: true });
  });
}

function connectionOptions(
  endpoint: KafkaEndpoint,
): ConstructorParameters<Library['Connection']>[1] {
  const { host, tls: checks, mechanism, username, password } = endpoint;
  return {
    // Longer than a Link waits, so that its words are used.
    connectTimeout: 10_000,
    sasl: mechanism && { mechanism, username, password },
    tls: checks && {
      ...checks.files,
      servername: isIP(host) ? undefined : host,
      rejectUnauthorized: checks.verifyCertificate,
      checkServerIdentity: (_address, certificate) =>
        checks.verifyHostName ? tls.checkServerIdentity(host, certificate) : undefined,
    },
  };
}
