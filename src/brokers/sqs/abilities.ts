import type { Abilities } from '../abilities.ts';

export const ABILITIES: Abilities = {
  tls: false,
  exactlyOnce: false,
  seesMessages: false,
  queueArguments: false,
  restoresThroughBindings: false,
};
