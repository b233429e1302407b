// How pools and queues stand now, from what the leader already holds in memory.
import {
  desiredReplicasOf,
  podsOf,
  brokerKeyOf,
  type PoolResource,
} from '../../fleet/cache/caches.ts';
import type { FleetContext } from '../../fleet/context.ts';
import type { Fleet } from '../../fleet/fleet.ts';
import { countTasks, type QueueCounts } from '../../fleet/queues/counts.ts';
import { governing, targetWaitMs } from '../../fleet/queues/governing.ts';
import { queueKey } from '../../fleet/queues/queue-index.ts';
import { workerShape } from '../../fleet/workers/shape.ts';
import { keyOf, nameOf } from '../../kube/types.ts';
import { capacityOf, countDue, runningIn } from '../../protocol/counts.ts';
import type { WorkerState } from '../../protocol/worker-state.ts';
import type { Labels } from '../../telemetry/families.ts';
import { estimatedWait } from './estimated-wait.ts';

export const POD_STATES = ['ready', 'unready', 'draining'] as const;

export interface PoolNow {
  labels: Labels;
  /** The same in celery-exporter's terms. */
  hostLabels: Labels;
  resource: PoolResource;
  desired: number;
  pods: Record<(typeof POD_STATES)[number], number>;
  /** Pods that take tasks, and their slots. */
  workers: number;
  slots: number;
  /** With those that they could add, and without those that they have no room to use. */
  capacity: number;
  running: number;
  /** Of the pods whose stream is open. */
  states: WorkerState[];
}

export interface QueueNow {
  labels: Labels;
  counts: QueueCounts;
  /** Messages in the broker. Absent while it cannot be read. */
  length?: number;
  paused: boolean;
  deadLetter: boolean;
  workers: number;
  slots: number;
  waitSeconds?: number;
}

export interface Present {
  pools: PoolNow[];
  queues: QueueNow[];
  targets: { labels: Labels; seconds: number }[];
  brokers: { labels: Labels; up?: boolean }[];
}

export function viewPresent(context: FleetContext, fleet: Fleet): Present {
  const { caches } = context;
  const pools = new Map(
    caches.pools.all().map((pool) => [keyOf(pool.metadata), viewPool(context, fleet, pool)]),
  );
  const present: Present = { pools: [...pools.values()], queues: [], targets: [], brokers: [] };
  const deadLetterKeys = new Set(
    caches.queues.all().flatMap((queue) => {
      const name = queue.spec.ok ? queue.spec.value.declare?.deadLetterQueue : undefined;
      return name === undefined ? [] : queueKey(brokerKeyOf(queue), name);
    }),
  );
  for (const { metadata } of caches.brokers.all()) {
    const brokerKey = keyOf(metadata);
    const { state } = fleet.brokers.health(brokerKey);
    const labels = { namespace: metadata.namespace, broker: metadata.name };
    present.brokers.push({ labels, up: state === 'pending' ? undefined : state === 'ok' });
    viewQueues({ context, fleet, pools, deadLetterKeys, present }, brokerKey);
  }
  return present;
}

function viewPool(
  context: FleetContext,
  { reports, templates }: Fleet,
  resource: PoolResource,
): PoolNow {
  const { metadata, spec, status } = resource;
  const key = keyOf(metadata);
  const pool: PoolNow = {
    labels: { namespace: metadata.namespace, pool: metadata.name },
    hostLabels: { namespace: metadata.namespace, hostname: metadata.name },
    resource,
    desired: desiredReplicasOf(context.caches, key),
    pods: { ready: 0, unready: 0, draining: 0 },
    workers: 0,
    slots: 0,
    capacity: 0,
    running: 0,
    states: [],
  };
  for (const pod of podsOf(context.caches, key)) {
    const isReady = pod.readySince !== undefined;
    pool.pods[pod.terminating ? 'draining' : isReady ? 'ready' : 'unready']++;
    const state = reports.liveState(pod);
    if (state) {
      pool.states.push(state);
      pool.running += runningIn(state);
    }

    // Where a worker cannot speak for itself, the kubelet's word stands.
    const isMute = !state || state.phase === 'NoProbe' || state.phase === 'Silent';
    if (pod.terminating || !(isMute ? isReady : state.phase === 'Consuming')) continue;
    pool.workers++;
    const slots =
      state?.worker?.slots ??
      (spec.ok
        ? workerShape(templates.specOf(key, spec.value), undefined, status?.learned ?? {})
            .slotsPerReplica
        : 1);
    pool.slots += slots;
    pool.capacity += state?.worker ? capacityOf(state.worker) : slots;
  }
  return pool;
}

interface Parts {
  context: FleetContext;
  fleet: Fleet;
  pools: Map<string, PoolNow>;
  deadLetterKeys: Set<string>;
  present: Present;
}

function viewQueues(parts: Parts, brokerKey: string): void {
  const { context, fleet, pools, deadLetterKeys, present } = parts;
  const { poolQueues, queueObjects, scheduleQueues, brokers } = fleet;
  const { namespace, name: broker } = nameOf(brokerKey);
  const names = new Set(
    [poolQueues, queueObjects, scheduleQueues].flatMap((index) => [...index.queues(brokerKey)]),
  );
  for (const name of names) {
    const labels = { namespace, broker, queue_name: name };
    const takers = poolQueues.members(brokerKey, name).flatMap((key) => pools.get(key) ?? []);
    const object = governing(context.caches.queues, queueKey(brokerKey, name));
    const reading = brokers.reading(brokerKey, name);
    const depth = reading.state === 'ok' ? reading.depth : undefined;
    const states = takers.flatMap((pool) => pool.states);
    const counts = countTasks(name, depth, states);
    const paused = fleet.directives.of(brokerKey).get(name)?.paused ?? false;
    const active = paused ? [] : takers;
    present.queues.push({
      labels,
      counts,
      length: depth && depth.ready + depth.probablyDeferred + countDue(depth.due),
      paused,
      deadLetter: deadLetterKeys.has(queueKey(brokerKey, name)),
      workers: sum(active, (pool) => pool.workers),
      slots: sum(active, (pool) => pool.slots),
      waitSeconds: counts.ready === undefined ? undefined : waitIn(name, counts.ready, active),
    });
    for (const { resource } of takers) {
      if (!resource.spec.ok) continue;
      const seconds = targetWaitMs(object, resource.spec.value) / 1000;
      present.targets.push({ labels: { ...labels, pool: resource.metadata.name }, seconds });
    }
  }
}

function waitIn(name: string, ready: number, pools: PoolNow[]): number | undefined {
  const held = pools.flatMap(({ states }) =>
    states.flatMap(({ queues }) => queues.filter((queue) => queue.name === name)),
  );
  const runtimes = pools.flatMap(
    ({ resource }) =>
      resource.status?.learned?.queues?.find((queue) => queue.name === name)?.runtimeSeconds ?? [],
  );
  return estimatedWait({
    waiting: ready + sum(held, (queue) => queue.reserved),
    running: sum(held, (queue) => queue.running),
    runningSeconds: sum(held, (queue) => queue.runningMs) / 1000,
    slots: sum(pools, (pool) => pool.capacity / (1 + otherBusyQueues(pool, name))),
    runtimeSeconds: runtimes.length > 0 ? Math.max(...runtimes) : undefined,
  });
}

/** A worker takes from its queues in turn. */
function otherBusyQueues({ states }: PoolNow, name: string): number {
  const busy = new Set<string>();
  for (const { queues } of states) {
    for (const queue of queues) if (queue.running > 0 && queue.name !== name) busy.add(queue.name);
  }
  return busy.size;
}

function sum<Item>(items: readonly Item[], valueOf: (item: Item) => number): number {
  return items.reduce((total, item) => total + valueOf(item), 0);
}
