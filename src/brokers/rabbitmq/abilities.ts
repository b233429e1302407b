import type { Abilities } from '../abilities.ts';

export const ABILITIES: Abilities = {
  tls: true,
  exactlyOnce: false,
  seesMessages: false,
  queueArguments: true,
  restoresThroughBindings: false,
};
