import { runningIn } from '../protocol/counts.ts';
import type { Observation, Peer, QueueObservation } from './observation.ts';
import { stateOf } from './tally.ts';

/** Beyond the usual start, how long a peer's pod may be unready before its share moves on. */
const PEER_PATIENCE_MS = 60_000;

/**
 * Returns this pool's part of any demand on a queue. Capacity that exists regardless (fixed,
 * paused and minimum sizes) is used first; then each pool fills to its maximum, in order of name.
 * Every pool works out the same split, so they need not talk.
 */
export function shareOf(
  queue: QueueObservation,
  observation: Observation,
  startMs: number,
): (demand: number) => number {
  if (queue.peers.length === 0) return (demand) => demand;
  const inTasks = observation.settings.tasksPerReplica !== undefined;
  const stuckBefore = observation.now - 2 * startMs - PEER_PATIENCE_MS;
  const pools = [observation, ...queue.peers]
    .toSorted((a, b) => (a.pool < b.pool ? -1 : 1))
    .map((pool) => ({
      own: pool === observation,
      ...capacityOf(pool, queue.name, inTasks, stuckBefore),
    }));

  return (demand) => {
    let left = demand;
    let share = 0;
    for (const tier of ['standing', 'further'] as const) {
      for (const pool of pools) {
        const taken = Math.min(left, pool[tier]);
        left -= taken;
        if (pool.own) share += taken;
      }
    }
    return share + left;
  };
}

function capacityOf(
  { settings, replicas, slotsPerReplica, pods, cannotGrow = false }: Peer,
  queue: string,
  inTasks: boolean,
  stuckBefore: number,
): { standing: number; further: number } {
  const pinned = settings.fixedReplicas ?? (settings.paused ? replicas : undefined);
  let most = pinned ?? settings.maxReplicas;
  let ready = 0;
  let stuck = cannotGrow;
  let busyElsewhere = 0;
  for (const pod of pods) {
    if (pod.terminating) continue;
    if (pod.ready) ready += 1;
    else if (pod.createdAt < stuckBefore) stuck = true;
    const state = pod.report?.state;
    if (state) busyElsewhere += runningIn(state) - (stateOf(state, queue)?.running ?? 0);
  }
  if (stuck) most = Math.min(most, ready);

  const perReplica = (inTasks ? settings.tasksPerReplica : undefined) ?? slotsPerReplica;
  const capacity = (size: number): number => Math.max(size * perReplica - busyElsewhere, 0);
  const standing = capacity(Math.min(pinned ?? settings.minReplicas, most));
  return { standing, further: capacity(most) - standing };
}
