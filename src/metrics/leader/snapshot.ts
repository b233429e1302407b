import type { Family } from '../../telemetry/families.ts';
import type { PoolTotals, TaskRow } from './pool-totals.ts';
import type { Present } from './present.ts';
import type { ScheduleRow } from './schedule-totals.ts';
import type { Scrape, Spread } from './series.ts';

/** All that one scrape of the leader shows. */
export interface Snapshot extends Present, Scrape {
  totals: PoolTotals[];
  tasks: TaskRow[];
  schedules: ScheduleRow[];
  lateness: Spread[];
}

export type LeaderFamily = Family<Snapshot>;

export function family(
  type: 'counter' | 'gauge',
  labelNames: readonly string[],
): (name: string, help: string, samples: LeaderFamily['samples']) => LeaderFamily {
  return (name, help, samples) => ({ name, type, labelNames, help, samples });
}
