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
  /** KEDA's, where the trigger gives none. */
  defaultThreshold: number;
  /** The queue that it watches, by the broker's name for it. */
  queue: (parameters: KedaParameters) => string | undefined;
  /** The broker's URL, with $(NAME) for what is stored elsewhere. Undefined when unsure. */
  url: (parameters: KedaParameters) => string | undefined;
  transportOptions?: (parameters: KedaParameters) => Record<string, string | undefined>;
}

/** From a trigger's metadata, a variable that it names, or its TriggerAuthentication. */
export interface KedaParameters {
  /** As in a container's variable: $(NAME) where it is stored elsewhere. Undefined if unset. */
  text: (name: string) => string | undefined;
  /** Undefined unless it is written out, and so is no Secret's. */
  plain: (name: string) => string | undefined;
}
