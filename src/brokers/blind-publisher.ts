import { BrokerError, type Broker } from './broker.ts';
import {
  PublishError,
  refuseExchange,
  type Publish,
  type Publisher,
  type Route,
  type Whereabouts,
} from './publisher.ts';

/** What a BlindPublisher needs of its broker. */
export interface PublishTarget {
  title: string;
  /** As Publisher's. What it gives may reject with a BrokerError, which leaves the message in doubt. */
  open(route: Route): Promise<Publish>;
  /** Absent where a depth of zero does not prove that a message has gone. */
  readDepths?: Broker['readDepths'];
}

/** For a broker that drops no repeat, has no exchanges, and shows how many messages but not which. */
export class BlindPublisher implements Publisher {
  readonly exactlyOnce = false;
  readonly seesMessages = false;
  readonly #target: PublishTarget;

  constructor(target: PublishTarget) {
    this.#target = target;
  }

  async open(route: Route): Promise<Publish> {
    refuseExchange(route, this.#target.title);
    const send = await this.#target.open(route);
    return (message, inSeries) =>
      send(message, inSeries).catch((error: unknown) => {
        throw error instanceof BrokerError
          ? new PublishError(error.reason, error.message, true)
          : error;
      });
  }

  reached(): Promise<undefined> {
    return Promise.resolve(undefined);
  }

  async locate({ queue }: Route): Promise<Whereabouts> {
    const depth = (await this.#target.readDepths?.([queue]))?.get(queue);
    if (!depth || depth instanceof BrokerError || depth.unacked > 0) return 'Perhaps';
    return depth.ready > 0 ? 'Waiting' : 'Gone';
  }
}
