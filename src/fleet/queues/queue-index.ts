import { isDeepStrictEqual } from 'node:util';

/** A queue's identity: the same name on another broker is another queue. */
export function queueKey(brokerKey: string, queue: string): string {
  return `${brokerKey}/${queue}`;
}

interface Membership {
  brokerKey: string;
  queues: readonly string[];
  /** `queues`, without those that a ConsumerStep takes. */
  taskQueues: readonly string[];
}

/** Which resources use which queues, in both directions. */
export class QueueIndex {
  readonly #byMember = new Map<string, Membership>();
  readonly #byBroker = new Map<string, Map<string, Set<string>>>();
  readonly #listeners: ((brokerKey: string, queue: string) => void)[] = [];

  /** Hears of each queue that gains or loses a member. */
  onChange(listener: (brokerKey: string, queue: string) => void): void {
    this.#listeners.push(listener);
  }

  set(
    member: string,
    brokerKey: string,
    queues: readonly string[],
    stepQueues: readonly string[] = [],
  ): void {
    const taskQueues = queues.filter((queue) => !stepQueues.includes(queue));
    const membership = { brokerKey, queues, taskQueues };
    if (isDeepStrictEqual(this.#byMember.get(member), membership)) return;
    this.delete(member);
    this.#byMember.set(member, membership);
    for (const queue of queues) {
      const broker = this.#byBroker.get(brokerKey) ?? new Map<string, Set<string>>();
      this.#byBroker.set(
        brokerKey,
        broker.set(queue, (broker.get(queue) ?? new Set()).add(member)),
      );
      this.#notify(brokerKey, queue);
    }
  }

  delete(member: string): void {
    const { brokerKey = '', queues = [] } = this.#byMember.get(member) ?? {};
    this.#byMember.delete(member);
    const broker = this.#byBroker.get(brokerKey);
    for (const queue of queues) {
      broker?.get(queue)?.delete(member);
      if (broker?.get(queue)?.size === 0) broker.delete(queue);
      this.#notify(brokerKey, queue);
    }
    if (broker?.size === 0) this.#byBroker.delete(brokerKey);
  }

  of(member: string): Membership | undefined {
    return this.#byMember.get(member);
  }

  members(brokerKey: string, queue: string): string[] {
    return [...(this.#byBroker.get(brokerKey)?.get(queue) ?? [])];
  }

  queues(brokerKey: string): Iterable<string> {
    return this.#byBroker.get(brokerKey)?.keys() ?? [];
  }

  #notify(brokerKey: string, queue: string): void {
    for (const listener of this.#listeners) listener(brokerKey, queue);
  }
}
