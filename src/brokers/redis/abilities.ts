import type { Abilities } from '../abilities.ts';
import { MOST_MESSAGES_SEEN } from './list-view.ts';

export const ABILITIES: Abilities = {
  tls: true,
  visibleEtaLimit: MOST_MESSAGES_SEEN,
  exactlyOnce: true,
  seesMessages: true,
  queueArguments: false,
  restoresThroughBindings: true,
};
