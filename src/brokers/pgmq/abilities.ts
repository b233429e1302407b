import type { Abilities } from '../abilities.ts';
import { MOST_MESSAGES_SEEN } from './depth.ts';

export const ABILITIES: Abilities = {
  tls: true,
  pollIntervalMs: 250,
  countsExactly: true,
  visibleEtaLimit: MOST_MESSAGES_SEEN,
  partitioned: false,
  exactlyOnce: true,
  seesMessages: true,
  declaresQueues: false,
  queueArguments: false,
  restoresThroughBindings: false,
  keepsUnacknowledged: true,
  recordsWorkers: true,
  keepsRevocations: true,
  hasEventLoop: false,
};
