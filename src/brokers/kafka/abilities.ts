import type { Abilities } from '../abilities.ts';

export const ABILITIES: Abilities = {
  tls: true,
  pollIntervalMs: 500,
  countsExactly: true,
  partitioned: true,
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
