import { queueKey } from '../queues/queue-index.ts';

export interface QueueAddress {
  brokerKey: string;
  queue: string;
}

interface QueueTimes {
  address: QueueAddress;
  /** By the schedule's UID. */
  times: Map<string, number>;
  /** Absent while it has to be worked out again. */
  earliest?: number;
}

/** When each queue next gets a scheduled task, so that a pool at zero can be ready for it. */
export class WakeTimes {
  readonly #queues = new Map<string, QueueTimes>();
  readonly #queueOf = new Map<string, QueueTimes>();
  readonly #listeners: ((address: QueueAddress) => void)[] = [];

  onChange(listener: (address: QueueAddress) => void): void {
    this.#listeners.push(listener);
  }

  earliest(address: QueueAddress): number | undefined {
    const queue = this.#queues.get(keyOfQueue(address));
    if (queue) queue.earliest ??= queue.times.values().reduce((a, b) => Math.min(a, b));
    return queue?.earliest;
  }

  set(uid: string, address: QueueAddress, time: number): void {
    const key = keyOfQueue(address);
    if (this.#queues.get(key)?.times.get(uid) === time) return;
    this.delete(uid);
    const queue = this.#queues.get(key) ?? { address, times: new Map(), earliest: Infinity };
    this.#queues.set(key, queue);
    this.#queueOf.set(uid, queue);
    queue.times.set(uid, time);
    if (queue.earliest !== undefined && time < queue.earliest) this.#invalidate(queue);
  }

  delete(uid: string): void {
    const queue = this.#queueOf.get(uid);
    if (!queue) return;
    const wasEarliest = queue.times.get(uid) === queue.earliest;
    queue.times.delete(uid);
    this.#queueOf.delete(uid);
    if (queue.times.size === 0) this.#queues.delete(keyOfQueue(queue.address));
    if (wasEarliest) this.#invalidate(queue);
  }

  /** Nobody is told again until somebody has asked, so a burst of sends costs one search. */
  #invalidate(queue: QueueTimes): void {
    queue.earliest = undefined;
    for (const listener of this.#listeners) listener(queue.address);
  }
}

function keyOfQueue({ brokerKey, queue }: QueueAddress): string {
  return queueKey(brokerKey, queue);
}
