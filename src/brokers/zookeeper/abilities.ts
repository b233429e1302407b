import type { Abilities } from '../abilities.ts';

export const ABILITIES: Abilities = {
  tls: false,
  pollIntervalMs: 250,
  countsExactly: true,
  partitioned: false,
  exactlyOnce: false,
  seesMessages: false,
  declaresQueues: false,
  queueArguments: false,
  restoresThroughBindings: false,
  keepsUnacknowledged: false,
  recordsWorkers: false,
  keepsRevocations: false,
  hasEventLoop: false,
};
