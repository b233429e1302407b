import type { Abilities } from '../abilities.ts';

export const ABILITIES: Abilities = {
  tls: false,
  // Each queue costs a request a read. Three reads fit into the time that scaling trusts one.
  pollIntervalMs: 5000,
  countsExactly: false,
  partitioned: false,
  groupedQueueSuffix: '.fifo',
  exactlyOnce: false,
  seesMessages: false,
  declaresQueues: false,
  queueArguments: false,
  restoresThroughBindings: false,
  keepsUnacknowledged: true,
  recordsWorkers: false,
  keepsRevocations: false,
  hasEventLoop: true,
};
