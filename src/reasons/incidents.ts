import { COMMON_REASONS, QUEUE_REASONS, SCHEDULE_REASONS } from './common.ts';
import { POOL_EVENTS } from './pool-events.ts';
import { RELEASE_REASONS } from './releases.ts';
import type { Rows } from './row.ts';

const ROWS: Rows = {
  ...COMMON_REASONS,
  ...QUEUE_REASONS,
  ...SCHEDULE_REASONS,
  ...POOL_EVENTS,
  ...RELEASE_REASONS,
};

/** The reason of a Warning Event that no condition has. */
export function isIncident(reason: string): boolean {
  return Object.hasOwn(ROWS, reason) && String(ROWS[reason]?.shows) === 'Warning Event';
}
