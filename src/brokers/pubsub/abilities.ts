import type { Abilities } from '../abilities.ts';

export const ABILITIES: Abilities = {
  tls: false,
  pollIntervalMs: 2000,
  countsExactly: false,
  partitioned: false,
  exactlyOnce: false,
  seesMessages: false,
  declaresQueues: false,
  queueArguments: false,
  restoresThroughBindings: false,
  keepsUnacknowledged: true,
  recordsWorkers: false,
  keepsRevocations: false,
  hasEventLoop: false,
};
