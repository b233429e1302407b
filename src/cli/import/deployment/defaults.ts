import { poolKind, type PoolSpec } from '../../../api/pool.ts';

/** What a pool does where an import sets nothing. */
export const DEFAULTS = poolKind.spec.parse({
  template: { spec: { containers: [{ name: 'worker' }] } },
}) as PoolSpec;
