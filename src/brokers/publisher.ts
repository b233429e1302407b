import type { TaskMessage } from '../celery/task-message.ts';
import type { UseFailure } from '../reasons/catalogue.ts';
import type { Abilities } from './abilities.ts';

/** Where a message goes: straight to the queue, or through an exchange that leads to it. */
export interface Route {
  queue: string;
  exchange?: string;
  routingKey?: string;
  /** Ahead of those that wait, where the broker allows it. */
  isUrgent?: boolean;
}

/** A message's position in a series, such as the slots of one schedule. Positions only go up. */
export interface SeriesPosition {
  series: string;
  position: number;
}

export type Whereabouts =
  /** In the queue. */
  | 'Waiting'
  /** With a worker that has not acknowledged it. */
  | 'Held'
  /** Among messages that cannot be looked at, or not. */
  | 'Perhaps'
  | 'Gone';

/**
 * Writes to the connection before it returns, so that a caller's last check holds. It resolves
 * once the broker has the message. While a broker blocks publishers it stays pending.
 */
export type Publish = (message: TaskMessage, inSeries: SeriesPosition) => Promise<void>;

/** Sends tasks. It rejects with a PublishError, or with a BrokerError when it cannot connect. */
export interface Publisher extends Readonly<Pick<Abilities, 'exactlyOnce' | 'seesMessages'>> {
  /** Why the broker takes no messages just now, if it has said so. */
  readonly blocked?: PublishError;
  /** Connects, and checks that the route leads somewhere. Nothing is sent. */
  open(route: Route): Promise<Publish>;
  /** The highest position that the broker has taken in a series, where it keeps track. */
  reached(series: string): Promise<number | undefined>;
  locate(route: Route, taskId: string): Promise<Whereabouts>;
}

/** Its message is fit for a condition: it names the cause and the fix, and holds no secret. */
export class PublishError extends Error {
  readonly reason: UseFailure;
  /** False when the broker certainly does not have the message. */
  readonly mayHaveArrived: boolean;

  constructor(reason: UseFailure, message: string, mayHaveArrived = false) {
    super(message);
    this.reason = reason;
    this.mayHaveArrived = mayHaveArrived;
  }
}

/** For a broker whose bindings live only in the app. */
export function refuseExchange({ exchange }: Route, title: string): void {
  if (exchange !== undefined) {
    throw new PublishError('Unroutable', `${title} has no exchanges; remove task.exchange`);
  }
}
