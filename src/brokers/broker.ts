import type { TlsFiles } from '../celery/broker-url.ts';
import type { QueueDepth } from '../protocol/queue-depth.ts';
import type { Warning } from '../reasons/warning.ts';
import type { Clock } from '../time/clock.ts';
import type { Abilities } from './abilities.ts';
import type { Publisher } from './publisher.ts';
import type { Recovery } from './recovery.ts';
import type { Admit, BrokerServer } from './server.ts';
import type { Topology } from './topology.ts';

export interface BrokerSettings {
  /** As Celery takes it. It may hold a password, so it never reaches a log or an error. */
  url: string;
  transportOptions: Record<string, unknown>;
  /** Short host names are looked up as a pod in this namespace would. Absent: as they are. */
  namespace?: string;
  /** Wins over what the URL says of certificates. */
  tls?: TlsSettings;
  /** Absent: the operator's own identity may not be used. */
  cloudIdentity?: CloudIdentity;
  /** Absent: everything is allowed. */
  admit?: Admit;
  clock: Clock;
}

export interface TlsSettings extends TlsFiles {
  verifyHostName: boolean;
  /** spec.tls names no Secret, and only says whether to check the name. */
  hasNoSecret?: true;
}

/** What a broker with no keys of its own may borrow from the operator. */
export interface CloudIdentity {
  /** The operator's own identity, as it is. */
  direct: boolean;
  /** Roles to take with that identity. */
  roles: string[];
}

/** One connection to one broker. It connects on first use, and again after any failure. */
export interface Broker {
  readonly transport: string;
  readonly abilities: Abilities;
  /** Where it is, without credentials. */
  readonly address: string;
  /** What the transport options put before each queue's name. */
  readonly prefix?: string;
  /** Absent for a cloud's service, which always asks for a login. */
  readonly server?: BrokerServer;
  readonly publisher: Publisher;
  readonly recovery: Recovery;
  /** Absent where the operator creates and deletes no queues. */
  readonly topology?: Topology;
  /** What works less well than it could, as of the last read. */
  readonly warnings?: readonly Warning[];
  /**
   * The depth of each queue; a missing queue is empty. One that cannot be read by itself maps
   * to its error, so that it holds up no other. With no queues, it checks the connection.
   * Rejects with a BrokerError, within a deadline. One call at a time.
   */
  readDepths(queues: readonly string[]): Promise<Map<string, QueueDepth | BrokerError>>;
  /** How long from the start of one read of this many queues to the start of the next. */
  pollIntervalMs(queueCount: number): number;
  close(): Promise<void>;
}

export type BrokerFailure =
  | 'InvalidUrl'
  | 'InvalidOptions'
  | 'InvalidTls'
  | 'UnsupportedTransport'
  | 'IdentityNotAllowed'
  | 'Unreachable'
  | 'AuthenticationFailed'
  | 'Refused';

/** Its message is fit for a condition: it names the cause and the fix, and holds no secret. */
export class BrokerError extends Error {
  readonly reason: BrokerFailure;

  constructor(reason: BrokerFailure, message: string) {
    super(message);
    this.reason = reason;
  }
}
