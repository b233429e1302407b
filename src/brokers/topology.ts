import type { QueueDefinition } from '../protocol/queue-directives.ts';
import type { Reason } from '../reasons/catalogue.ts';

/** A queue, and what it needs around it. */
export interface Declaration {
  definition: QueueDefinition;
  /** Created as Celery would create it, unless it exists. */
  deadLetterQueue?: string;
  /** The type of the queues of Celery's native delayed delivery, where the queue needs them. */
  delayQueues?: 'quorum' | 'classic';
}

export interface Binding {
  exchange: string;
  routingKey: string;
}

/** The broker answered, and will not have the declaration. The message is fit for a condition. */
export interface Objection {
  reason: 'Conflict' | 'DeclareRefused' | 'NotSupported';
  message: string;
}

/** The declaration stands, and there is more to say of it. */
export interface Remark {
  isWarning: boolean;
  reason: Reason;
  message: string;
}

export interface Removal {
  queue: string;
  onlyIfEmpty: boolean;
  /** Absent for a queue that was only observed. */
  declaration?: Declaration;
  bindings: Binding[];
}

export type RemovalResult =
  /** Also when there was no such queue. */
  | 'Deleted'
  | 'NotEmpty'
  /** Delayed tasks wait in queues that all share, and some may be bound for this one. */
  | 'MayGetDelayed'
  /** It has consumers, which may hold messages. */
  | 'InUse';

/** Creates and deletes queues. Each call rejects only with a BrokerError, within a deadline. */
export interface Topology {
  /** Creates what is missing. It changes and deletes nothing that exists. */
  declare(declaration: Declaration): Promise<Objection | Remark | undefined>;
  unbind(queue: string, bindings: Binding[]): Promise<void>;
  /** Exchanges stay, since others may use them. */
  remove(removal: Removal): Promise<RemovalResult>;
}

export function bindingsOf({ exchange, routingKeys }: QueueDefinition): Binding[] {
  return routingKeys.map((routingKey) => ({ exchange: exchange.name, routingKey }));
}
