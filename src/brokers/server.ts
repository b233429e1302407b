// Which server a broker reaches, however its address is spelled.
import type { Endpoint } from '../celery/broker-url.ts';

/** Of one connection's server. The methods reject with a BrokerError. */
export interface ServerIdentity {
  /** The server says it, so it is never shown: a false server could then repeat it. */
  id: string;
  /** Where two servers can have one id: something that only this server has. */
  leaveMark?(): Promise<string | undefined>;
  hasMark?(mark: string): Promise<boolean>;
}

/** Undefined if the server will not say. */
export type Identify = () => Promise<ServerIdentity | undefined>;

/** Comes before all but the reading of depths. Rejects with a BrokerError to forbid it. */
export type Admit = (identify: Identify) => Promise<void>;

/** A broker's server, unless it is a cloud's. */
export interface BrokerServer {
  hosts: string[];
  hasLogin: boolean;
  /** The hosts only say where the server is, as sentinels do. */
  isReferred?: boolean;
  identify: Identify;
}

export function serverAt(endpoints: readonly Endpoint[], identify: Identify): BrokerServer {
  return {
    hosts: endpoints.map(({ host }) => host),
    hasLogin: endpoints.some(({ password, tls }) => Boolean(password ?? tls?.files?.cert)),
    identify,
  };
}
