import type { Fleet } from '../fleet/fleet.ts';
import { BrokerController, type BrokerOptions } from './broker/controller.ts';
import type { Context } from './context.ts';
import { PoolController } from './pool/controller.ts';
import type { Release } from './pool/workload.ts';
import { QueueController } from './queue/controller.ts';
import { RecoveryController } from './recovery/controller.ts';
import { ScheduleController } from './schedule/controller.ts';

export interface ControllerOptions extends BrokerOptions {
  release: Release;
}

/** Starts the controllers, on synced caches. Returns how to stop them and the fleet. */
export function startControllers(
  context: Context,
  fleet: Fleet,
  { release, inCluster, identityGrants }: ControllerOptions,
): () => Promise<void> {
  const controllers = [
    new BrokerController(context, fleet.brokers, { inCluster, identityGrants }),
    new QueueController(context, fleet),
    new ScheduleController(context, fleet),
    new RecoveryController(context, fleet),
    new PoolController(context, fleet, release),
  ];
  return async () => {
    fleet.reports.stop();
    fleet.backlogs.stop();
    await Promise.all(controllers.map((controller) => controller.stop()));
    // Last, since a schedule may still have been sending.
    await Promise.all([fleet.brokers.stop(), context.events.flush()]);
  };
}
