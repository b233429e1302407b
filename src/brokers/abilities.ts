/**
 * What one kind of broker can do. Code outside its folder goes by these, and never by its name.
 * The manual's table of brokers is generated from them.
 */
export interface Abilities {
  /** It takes a CeleryBroker's `tls`. */
  tls: boolean;
  /** From one read to the next, with few queues. */
  pollIntervalMs: number;
  /** A depth is the true number of messages, as of the read. */
  countsExactly: boolean;
  /** How many ETA messages in a queue it can report as `due`. Absent: none. */
  visibleEtaLimit?: number;
  /** Each part of a queue feeds one worker, so a depth has `partitions`. */
  partitioned: boolean;
  /** A queue whose name ends so gives each group of its messages to one worker. */
  groupedQueueSuffix?: string;
  /** The broker itself drops a message whose position in its series has been reached. */
  exactlyOnce: boolean;
  /** `locate` can tell one message from another, and not only see that a queue is empty. */
  seesMessages: boolean;
  /** The operator creates and deletes queues, so a Broker has `topology`. */
  declaresQueues: boolean;
  /** It has queue arguments, and with them types, priorities and dead-lettering. */
  queueArguments: boolean;
  /** A message that is not acknowledged returns by way of its exchange's bindings. */
  restoresThroughBindings: boolean;
  /** A message stays in the broker until it is acknowledged. */
  keepsUnacknowledged: boolean;
  /** It keeps what each worker runs, so a Recovery has `workers`. */
  recordsWorkers: boolean;
  /** It keeps revocations for workers that start later, so a Recovery has `revocations`. */
  keepsRevocations: boolean;
  /** Celery runs its event loop on it, without which only a green pool can be resized. */
  hasEventLoop: boolean;
}

/** The broker chooses which worker gets which tasks, so one's may be unlike another's. */
export function assignsTasks(
  { partitioned, groupedQueueSuffix }: Abilities,
  queue: string,
): boolean {
  return partitioned || (groupedQueueSuffix !== undefined && queue.endsWith(groupedQueueSuffix));
}
