import type { Warning } from '../../reasons/warning.ts';
import type { Clock } from '../../time/clock.ts';
import type { BrokerConnections } from '../connections/connections.ts';
import { waitingIn } from './counts.ts';
import { queueKey, type QueueIndex } from './queue-index.ts';

/** Workers outside any pool keep a queue short, and a new pool takes a moment to name its queues. */
const PATIENCE_MS = 10_000;

/** Finds the queues in which tasks wait while no pool takes from them. */
export class Backlogs {
  readonly #clock: Clock;
  readonly #brokers: BrokerConnections;
  readonly #poolQueues: QueueIndex;
  readonly #watched: QueueIndex[];
  readonly #found = new Map<string, { lasting: boolean; cancel: () => void }>();
  readonly #listeners: ((brokerKey: string, queue: string) => void)[] = [];

  /** It looks at the queues in the `watched` indexes. */
  constructor(
    clock: Clock,
    brokers: BrokerConnections,
    poolQueues: QueueIndex,
    watched: QueueIndex[],
  ) {
    this.#clock = clock;
    this.#brokers = brokers;
    this.#poolQueues = poolQueues;
    this.#watched = watched;
    const look = (brokerKey: string, queue: string): void => this.#look(brokerKey, queue);
    brokers.onReadingChange(look);
    for (const index of [poolQueues, ...watched]) index.onChange(look);
  }

  onChange(listener: (brokerKey: string, queue: string) => void): void {
    this.#listeners.push(listener);
  }

  /** `reported` is what status says, so that a new leader does not take the warning back first. */
  isUnserved(brokerKey: string, queue: string, reported: boolean): boolean {
    if (this.#poolQueues.members(brokerKey, queue).length > 0) return false;
    if (this.#brokers.reading(brokerKey, queue).state !== 'ok') return reported;
    const found = this.#found.get(queueKey(brokerKey, queue));
    return found !== undefined && (found.lasting || reported);
  }

  stop(): void {
    for (const { cancel } of this.#found.values()) cancel();
  }

  #look(brokerKey: string, queue: string): void {
    const key = queueKey(brokerKey, queue);
    const reading = this.#brokers.reading(brokerKey, queue);
    const waits =
      reading.state === 'ok' &&
      waitingIn(reading.depth) > 0 &&
      this.#poolQueues.members(brokerKey, queue).length === 0 &&
      this.#watched.some((index) => index.members(brokerKey, queue).length > 0);
    const found = this.#found.get(key);
    if (waits === (found !== undefined)) return;
    const notify = (): void => this.#listeners.forEach((listen) => listen(brokerKey, queue));
    if (found) {
      found.cancel();
      this.#found.delete(key);
      notify();
      return;
    }
    const entry = {
      lasting: false,
      cancel: this.#clock.after(PATIENCE_MS, () => {
        entry.lasting = true;
        notify();
      }),
    };
    this.#found.set(key, entry);
  }
}

export function noPool(queue: string): Warning {
  return {
    reason: 'NoPool',
    message: `Tasks are waiting in queue ${queue}, and no pool takes from it; add it to the queues of a CeleryWorkerPool on the same broker`,
  };
}
