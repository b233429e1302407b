import type { FleetContext } from '../fleet/context.ts';
import type { KubeClient } from '../kube/client.ts';
import type { EventRecorder } from '../kube/events.ts';
import { WorkQueue, type Outcome, type WorkQueueOptions } from '../kube/work-queue.ts';

/** What every controller works with while this process leads. */
export interface Context extends FleetContext {
  /** It refuses to write once the Lease is lost. */
  client: KubeClient;
  isLeading: () => boolean;
  events: EventRecorder;
  /** Is told of each work queue, and returns what hears of that queue's reconciles. */
  observeWork: (name: string, depth: () => number) => WorkQueueOptions['onReconciled'];
}

export function createWorkQueue(
  { clock, log, observeWork }: Context,
  name: string,
  concurrency: number,
  reconcile: (key: string) => Promise<Outcome>,
): WorkQueue {
  const onReconciled = observeWork(name, () => queue.depth);
  const queue: WorkQueue = new WorkQueue({
    name,
    clock,
    log,
    concurrency,
    reconcile,
    onReconciled,
  });
  return queue;
}
