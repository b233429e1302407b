import type { Abilities } from '../abilities.ts';

export const ABILITIES: Abilities = {
  tls: true,
  pollIntervalMs: 125,
  countsExactly: true,
  partitioned: false,
  exactlyOnce: false,
  seesMessages: false,
  declaresQueues: true,
  queueArguments: true,
  restoresThroughBindings: false,
  keepsUnacknowledged: true,
  recordsWorkers: true,
  keepsRevocations: true,
  hasEventLoop: true,
};
