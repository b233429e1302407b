import type { Abilities } from '../abilities.ts';
import { MOST_MESSAGES_SEEN } from './list-view.ts';

export const ABILITIES: Abilities = {
  tls: true,
  pollIntervalMs: 100,
  countsExactly: true,
  visibleEtaLimit: MOST_MESSAGES_SEEN,
  partitioned: false,
  exactlyOnce: true,
  seesMessages: true,
  declaresQueues: true,
  queueArguments: false,
  restoresThroughBindings: true,
  keepsUnacknowledged: true,
  recordsWorkers: true,
  keepsRevocations: true,
  hasEventLoop: true,
};
