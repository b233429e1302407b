import type { Endpoint, OneOrMore } from '../../celery/broker-url.ts';
import type { Clock } from '../../time/clock.ts';
import { BrokerError, type BrokerSettings } from '../broker.ts';
import type { Admit, ServerIdentity } from '../server.ts';
import { withDeadline } from './deadline.ts';

/** How the broker lists our connections. */
export const CLIENT_NAME = 'celery-operator';

const CONNECT_DEADLINE_MS = 5000;
export const CALL_DEADLINE_MS = 6000;
/** After this long, the rest of a failover list is left for the next call. */
const FAILOVER_BUDGET_MS = 8000;
const GOODBYE_DEADLINE_MS = 1000;

/** What a Link needs to know of one kind of broker. */
export interface Dialer<Target extends Endpoint, Client> {
  /** Imports the client, which on a busy node can take longer than a connection may. */
  load(): Promise<unknown>;
  /** Aborting `life` must destroy the socket. The dialer aborts it when the socket closes. */
  dial(target: Target, life: AbortController): Promise<Client>;
  explain(error: unknown, target: Target): BrokerError;
  /** Whether the connection is still good after this error. */
  survives(error: unknown): boolean;
  sayGoodbye?(client: Client): Promise<void>;
  identifier?: Identifier<Client>;
}

/** See ServerIdentity. */
export interface Identifier<Client> {
  id: (client: Client) => Promise<string | undefined>;
  leaveMark?: (client: Client) => Promise<string | undefined>;
  hasMark?: (client: Client, mark: string) => Promise<boolean>;
}

interface Session<Target, Client> {
  target: Target;
  client: Client;
  life: AbortController;
  identity?: Promise<ServerIdentity | undefined>;
}

/**
 * At most one connection to one of a list of endpoints, made on first use and again after any
 * failure. It never retries by itself, so nothing is sent twice.
 */
export class Link<Target extends Endpoint, Client> {
  readonly #targets: OneOrMore<Target>;
  readonly #dialer: Dialer<Target, Client>;
  readonly #clock: Clock;
  readonly #admit: Admit | undefined;
  #turn = 0;
  #life: AbortController | undefined;
  #session: Session<Target, Client> | undefined;
  #connecting: Promise<Session<Target, Client>> | undefined;
  #closed = false;

  constructor(
    targets: OneOrMore<Target>,
    dialer: Dialer<Target, Client>,
    { clock, admit }: Pick<BrokerSettings, 'clock' | 'admit'>,
  ) {
    this.#admit = admit;
    this.#targets = targets;
    this.#dialer = dialer;
    this.#clock = clock;
  }

  get isConnected(): boolean {
    return this.#session?.life.signal.aborted === false;
  }

  /** Runs the work within a deadline. Calls may overlap. Rejects only with a BrokerError. */
  async use<T>(work: (client: Client) => Promise<T>): Promise<T> {
    const session = await this.#connected();
    await this.#admit?.(() => this.#identityOf(session));
    return this.#run(session, work);
  }

  /** The same, for work that only counts messages, which is allowed on anyone's server. */
  async read<T>(work: (client: Client) => Promise<T>): Promise<T> {
    return this.#run(await this.#connected(), work);
  }

  /** Whether `use` would be allowed. */
  isAdmitted(): Promise<boolean> {
    return this.use(() => Promise.resolve(true)).catch(() => false);
  }

  async identify(): Promise<ServerIdentity | undefined> {
    return this.#identityOf(await this.#connected());
  }

  /** Ends the present connection. The next use makes another. */
  drop(): void {
    this.#life?.abort();
  }

  async close(): Promise<void> {
    this.#closed = true;
    const goodbye = this.#session && this.#dialer.sayGoodbye?.(this.#session.client);
    if (goodbye) await withDeadline(this.#clock, GOODBYE_DEADLINE_MS, goodbye).catch(() => {});
    this.#life?.abort();
  }

  async #run<T>(
    { target, client, life }: Session<Target, Client>,
    work: (client: Client) => Promise<T>,
  ): Promise<T> {
    try {
      return await withDeadline(this.#clock, CALL_DEADLINE_MS, work(client));
    } catch (error) {
      if (!(error instanceof BrokerError) && !this.#dialer.survives(error)) life.abort();
      throw this.#explain(error, target);
    }
  }

  #identityOf(session: Session<Target, Client>): Promise<ServerIdentity | undefined> {
    if (!this.#dialer.identifier) return Promise.resolve(undefined);
    const { id: askForId, leaveMark, hasMark } = this.#dialer.identifier;
    session.identity ??= this.#run(session, askForId).then(
      (id) =>
        id === undefined
          ? undefined
          : {
              id,
              leaveMark: leaveMark && (() => this.#run(session, leaveMark)),
              hasMark: hasMark && ((mark) => this.#run(session, (client) => hasMark(client, mark))),
            },
      (error: unknown) => {
        session.identity = undefined;
        throw error;
      },
    );
    return session.identity;
  }

  async #connected(): Promise<Session<Target, Client>> {
    this.#refuseIfClosed();
    if (this.#session && this.isConnected) return this.#session;
    this.#session = undefined;
    this.#connecting ??= this.#connect().finally(() => (this.#connecting = undefined));
    return this.#connecting;
  }

  async #connect(): Promise<Session<Target, Client>> {
    // If it fails, so does the dial, which explains that.
    await this.#dialer.load().catch(() => {});
    const giveUpAt = this.#clock.monotonic() + FAILOVER_BUDGET_MS;
    const failures: BrokerError[] = [];
    do {
      this.#refuseIfClosed();
      const target = this.#targets[this.#turn] ?? this.#targets[0];
      const life = (this.#life = new AbortController());
      try {
        const dialing = this.#dialer.dial(target, life);
        const client = await withDeadline(this.#clock, CONNECT_DEADLINE_MS, dialing);
        return (this.#session = { target, client, life });
      } catch (error) {
        life.abort();
        failures.push(this.#explain(error, target));
        this.#turn = (this.#turn + 1) % this.#targets.length;
      }
    } while (failures.length < this.#targets.length && this.#clock.monotonic() < giveUpAt);
    throw mostTelling(failures);
  }

  #explain(error: unknown, target: Target): BrokerError {
    return error instanceof BrokerError ? error : this.#dialer.explain(error, target);
  }

  #refuseIfClosed(): void {
    if (this.#closed) throw new BrokerError('Unreachable', 'the connection has been closed');
  }
}

/** A broker that answered says more than one that did not. */
function mostTelling(failures: BrokerError[]): BrokerError {
  const messages = new Set(failures.map(({ message }) => message).sort());
  return (
    failures.find(({ reason }) => reason !== 'Unreachable') ??
    new BrokerError('Unreachable', [...messages].slice(0, 3).join('. Also, '))
  );
}
