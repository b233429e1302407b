import type { Abilities } from './abilities.ts';
import type { Broker, BrokerSettings } from './broker.ts';

/** One row of the table: all that the rest of the operator knows of a kind of broker. */
export interface BrokerType<Url = unknown> {
  /** As in a CeleryBroker's status, and in the probe's table. */
  transport: string;
  /** For messages. */
  title: string;
  schemes: readonly string[];
  abilities: Abilities;
  /** The transport options that move messages, which operator and workers must agree on. */
  layoutOptions: readonly string[];
  /** Where a worker's server can be held against ours, by an `address` of host:port/partition. */
  server?: {
    /** A worker's URL may leave these out. */
    defaultPorts: readonly number[];
    /** What the part after the slash is called. */
    partition: string;
  };
  kedaTriggers: readonly KedaTrigger[];
  /** Reads a URL as kombu does, with its defaults filled in. Throws a UrlProblem. */
  parseUrl(url: string): Url;
  /** Does no I/O, and leaves the folder's client.ts unloaded until the first call. */
  open(url: Url, settings: BrokerSettings): Broker;
}

/** One of KEDA's triggers for the broker, as `import deployment` reads it. */
export interface KedaTrigger {
  type: string;
  /** The names under which it takes its messages per replica. */
  thresholds: readonly string[];
  /** The name of the worker's variable that holds the broker URL, if the trigger gives it. */
  urlVariable?: (metadata: Partial<Record<string, string>>) => string | undefined;
}
