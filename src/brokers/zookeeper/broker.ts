import { randomUUID } from 'node:crypto';
import type { Endpoint } from '../../celery/broker-url.ts';
import { EMPTY_DEPTH, type QueueDepth } from '../../protocol/queue-depth.ts';
import { BlindPublisher } from '../blind-publisher.ts';
import { BrokerError, type Broker, type BrokerSettings } from '../broker.ts';
import { envelope } from '../envelope.ts';
import { networkFailure, withoutText } from '../network/failure.ts';
import { Link, type Dialer } from '../network/link.ts';
import { hostAndPort, openSocket } from '../network/socket.ts';
import { PublishError, type Publish, type Route } from '../publisher.ts';
import { countAsQueues, type Recovery } from '../recovery.ts';
import { serverAt, type BrokerServer } from '../server.ts';
import { ABILITIES } from './abilities.ts';
import type { Session } from './client.ts';
import type { ZooKeeperUrl } from './url.ts';

const NO_NODE = -101;
const NOT_PERMITTED = -102;
const NODE_EXISTS = -110;
/** Under the default jute.maxbuffer. For more, ZooKeeper ends the connection without a word. */
const LARGEST_MESSAGE_BYTES = 1_000_000;
const HIGHEST_PRIORITY = 9;

const TLS_WORDING = { asksForTls: 'Celery has none for ZooKeeper', skipsHostName: '' };

/** A queue is a node, with a child for each message. */
export class ZooKeeperBroker implements Broker {
  readonly transport = 'zookeeper';
  readonly abilities = ABILITIES;
  readonly address: string;
  readonly server: BrokerServer;
  readonly publisher = new BlindPublisher({
    title: 'ZooKeeper',
    open: (route) => this.#open(route),
    readDepths: (queues) => this.readDepths(queues),
  });
  readonly recovery: Recovery = { countSetAside: (names) => countAsQueues(this, names) };
  readonly #link: Link<Endpoint, Session>;
  readonly #root: string;

  constructor({ endpoints, root }: ZooKeeperUrl, { namespace, clock, admit }: BrokerSettings) {
    this.address = endpoints.map((endpoint) => `${hostAndPort(endpoint)}/${root}`).join(';');
    this.#root = root;
    this.#link = new Link(endpoints, dialerIn(namespace), { clock, admit });
    this.server = serverAt(endpoints, () => this.#link.identify());
  }

  readDepths(queues: readonly string[]): Promise<Map<string, QueueDepth | BrokerError>> {
    return this.#link.read(async (session) => {
      if (queues.length === 0) await session.ping();
      const read = async (queue: string): Promise<[string, QueueDepth | BrokerError]> => {
        const path = this.#pathOf(queue);
        const { code, children } = await session.countChildren(path);
        if (code !== 0 && code !== NO_NODE) return [queue, refusal(code, path)];
        return [queue, children > 0 ? { ...EMPTY_DEPTH, ready: children } : EMPTY_DEPTH];
      };
      return new Map(await Promise.all(queues.map(read)));
    });
  }

  pollIntervalMs(queueCount: number): number {
    return Math.max(ABILITIES.pollIntervalMs, queueCount);
  }

  close(): Promise<void> {
    return this.#link.close();
  }

  /** As kombu joins them, and its client then tidies them. */
  #pathOf(queue: string): string {
    const path = queue.startsWith('/') ? queue : `${this.#root}/${queue}`;
    return `/${path.split('/').filter(Boolean).join('/')}`;
  }

  async #open(route: Route): Promise<Publish> {
    const path = this.#pathOf(route.queue);
    const { code } = await this.#link.use((session) => session.countChildren(path));
    // As any producer does.
    const parts = code === NO_NODE ? path.split('/') : [];
    for (let depth = 2; depth <= parts.length; depth++) {
      await this.#create(
        parts.slice(0, depth).join('/'),
        Buffer.alloc(0),
        'persistent',
        depth < parts.length,
      );
    }
    return async (message) => {
      const data = Buffer.from(envelope(message, route, message.id));
      if (data.length > LARGEST_MESSAGE_BYTES) {
        throw new PublishError(
          'Refused',
          'ZooKeeper takes no message above 1 MB; shorten the arguments',
        );
      }
      // Workers take the children in the order of their names.
      const rank = HIGHEST_PRIORITY - Math.min(message.priority, HIGHEST_PRIORITY);
      await this.#create(`${path}/entry-00${rank}-`, data, 'sequential');
    };
  }

  /** ZooKeeper checks the rights before it sees that a node exists, which a parent may well. */
  async #create(
    path: string,
    data: Buffer,
    mode: 'persistent' | 'sequential',
    isParent = false,
  ): Promise<void> {
    const { code } = await this.#link.use((session) => session.create(path, data, mode));
    if (code === 0 || code === NODE_EXISTS || (isParent && code === NOT_PERMITTED)) return;
    throw new PublishError('Refused', refusal(code, path).message);
  }
}

function dialerIn(namespace: string | undefined): Dialer<Endpoint, Session> {
  return {
    load: () => import('./client.ts'),
    async dial(endpoint, life) {
      const library = await import('./client.ts');
      const socket = await openSocket(endpoint, namespace, life.signal);
      const session = new library.Session(socket.once('close', () => life.abort()));
      await session.begin();
      return session;
    },
    explain: (error, endpoint) => networkFailure(withoutText(error), endpoint, TLS_WORDING),
    survives: () => false,
    sayGoodbye: (session) => session.end(),
    identifier: {
      // An ensemble has no id.
      id: () => Promise.resolve('zookeeper'),
      async leaveMark(session) {
        const path = `/celery-operator-mark-${randomUUID()}`;
        const { code } = await session.create(path, Buffer.alloc(0), 'ephemeral');
        return code === 0 ? path : undefined;
      },
      hasMark: async (session, path) => (await session.countChildren(path)).code !== NO_NODE,
    },
  };
}

function refusal(code: number, path: string): BrokerError {
  const problem =
    code === NOT_PERMITTED
      ? `denies ${path}; Celery cannot log in, so its ACL must be open to world:anyone or to the cluster's addresses`
      : `answered with its error ${code} for ${path}`;
  return new BrokerError('Refused', `ZooKeeper ${problem}`);
}
