import type { FleetContext } from '../../fleet/context.ts';
import type { Fleet } from '../../fleet/fleet.ts';
import { renderInBulk } from './bulk-text.ts';
import { EXPORTER_FAMILIES } from './exporter-families.ts';
import { FleetTotals } from './fleet-totals.ts';
import { viewPresent } from './present.ts';
import { POOL_FAMILIES, QUEUE_FAMILIES, SCHEDULE_FAMILIES } from './resource-families.ts';
import { ScheduleTotals } from './schedule-totals.ts';
import type { Scrape } from './series.ts';

const FAMILIES = [...EXPORTER_FAMILIES, ...QUEUE_FAMILIES, ...POOL_FAMILIES, ...SCHEDULE_FAMILIES];

/** Begins to count. Returns a function that renders the leader's series, from memory alone. */
export function startLeaderMetrics(
  context: FleetContext,
  fleet: Fleet,
): (scrape: Scrape) => Buffer[] {
  const pools = new FleetTotals(context, fleet.outcomes);
  fleet.recovery.onLoss((poolKey) => pools.countLoss(poolKey));
  const schedules = new ScheduleTotals(context.clock);
  for (const schedule of context.caches.schedules.all()) schedules.update(undefined, schedule);
  context.caches.schedules.onChange((before, after) => schedules.update(before, after));
  fleet.scheduleActivity.onHandled((handled) => schedules.count(handled));

  return (scrape) => {
    const totals = pools.all();
    return renderInBulk(FAMILIES, {
      ...scrape,
      ...viewPresent(context, fleet),
      totals,
      tasks: totals.flatMap((pool) => [...pool.tasks.values()]),
      schedules: schedules.rows(),
      lateness: schedules.lateness(),
    });
  };
}
