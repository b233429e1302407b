import { poolKeyOf } from '../../fleet/cache/caches.ts';
import type { WorkerPod } from '../../fleet/cache/worker-pod.ts';
import type { WorkerReports } from '../../fleet/workers/reports.ts';
import type { KubeEvent } from '../../kube/events.ts';
import { runningIn } from '../../protocol/counts.ts';
import type { DrainState } from '../../protocol/worker-state.ts';
import type { Context } from '../context.ts';

/** It goes by every line, since the news that a pod has ended can overtake the pod's last counts. */
export function recordDrainEvents({ caches, events }: Context, reports: WorkerReports): void {
  const record = (pod: WorkerPod, drain: DrainState): void => {
    const pool = caches.pools.get(poolKeyOf(pod));
    if (!pool) return;
    for (const event of drainEvents(pod, drain)) events.record(caches.pools.type, pool, event);
  };
  // Where the probe has recovery, a death in a drain is told like any other.
  reports.onLine(
    (pod, { drain, recovery }) =>
      drain && record(pod, recovery ? { ...drain, interrupted: 0 } : drain),
  );
  // A sidecar that is killed along with its worker cannot say so. One that was only out of reach
  // cannot either, but then the pod succeeds.
  reports.onEnd((pod, state) => {
    if (!state.drain || state.recovery || pod.succeeded) return;
    record(pod, { interrupted: runningIn(state), ...state.drain });
  });
}

/** The Events that a drain has earned so far. Each is recorded once, however often it is seen. */
function drainEvents({ metadata }: WorkerPod, drain: DrainState): KubeEvent[] {
  const pod = `Pod ${metadata.name}`;
  const id = `${metadata.uid} ${drain.startedAt}`;
  const events: KubeEvent[] = [
    {
      type: 'Normal',
      reason: 'Draining',
      message: `${pod} stopped taking tasks, with ${tasks(drain.running)} running`,
      once: id,
    },
  ];
  if (drain.requeued > 0) {
    events.push({
      type: 'Warning',
      reason: 'TasksRequeued',
      message: `${pod} cut ${tasks(drain.requeued)} at its deadline, to run again elsewhere; raise shutdown.timeout to let them finish`,
      once: `${id} ${drain.requeued}`,
    });
  }
  if (drain.abandoned > 0) {
    events.push({
      type: 'Warning',
      reason: 'TasksAbandoned',
      message: `${pod} abandoned ${tasks(drain.abandoned)} at its deadline; raise shutdown.timeout, or set shutdown.onTimeout to Requeue`,
      once: `${id} ${drain.abandoned}`,
    });
  }
  if (drain.interrupted) {
    events.push({
      type: 'Warning',
      reason: 'DrainInterrupted',
      message: `${pod} ended without saying what became of ${tasks(drain.interrupted)} that it ran; if it was killed, early-ack tasks are lost, so check its memory limit and the time that its node allows`,
      once: id,
    });
  }
  return events;
}

function tasks(count: number): string {
  return count === 1 ? '1 task' : `${count} tasks`;
}
