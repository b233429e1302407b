import type { Context } from '../../controllers/context.ts';
import { startControllers, type ControllerOptions } from '../../controllers/controllers.ts';
import { createFleet } from '../../fleet/fleet.ts';
import { startLeaderMetrics } from '../../metrics/leader/leader-metrics.ts';
import type { Scrape } from '../../metrics/leader/series.ts';

export interface Leader {
  renderMetrics: (scrape: Scrape) => Buffer[];
  stop: () => Promise<void>;
}

/** Starts all that only the holder of the Lease does, on synced caches. */
export function lead(context: Context, options: ControllerOptions): Leader {
  const fleet = createFleet(context);
  // Before the controllers, so that their first work is counted.
  const renderMetrics = startLeaderMetrics(context, fleet);
  return { renderMetrics, stop: startControllers(context, fleet, options) };
}
