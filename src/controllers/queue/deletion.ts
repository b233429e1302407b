import { QUEUE_FINALIZER, type QueueSpec } from '../../api/queue.ts';
import { BrokerError } from '../../brokers/broker.ts';
import { bindingsOf, type RemovalResult, type Topology } from '../../brokers/topology.ts';
import { brokerKeyOf, poolKeyOf, type QueueResource } from '../../fleet/cache/caches.ts';
import { celeryName } from '../../fleet/cache/queue-name.ts';
import type { RawResource } from '../../fleet/cache/resource.ts';
import type { Fleet } from '../../fleet/fleet.ts';
import { countTasks, holdsMessages, takesFrom } from '../../fleet/queues/counts.ts';
import { hasStatus, isRefusal } from '../../kube/errors.ts';
import { keyOf, nameOf } from '../../kube/types.ts';
import { messageOf } from '../../support/errors.ts';
import type { Context } from '../context.ts';
import { declarationOf } from './declaration.ts';

/** The queue stays, and `why` completes "because ...". With patience, it may yet be deleted. */
export interface Obstacle {
  why: string;
  patienceMs: number;
}

const AT_ONCE = 0;
const FOR_THE_BROKER_MS = 15_000;
const FOR_TASKS_MS = 5 * 60_000;

const NOT_EMPTY: Obstacle = { why: 'it still has tasks', patienceMs: AT_ONCE };

const OBSTACLES: Record<RemovalResult, Obstacle | undefined> = {
  Deleted: undefined,
  NotEmpty: NOT_EMPTY,
  MayGetDelayed: {
    why: 'delayed tasks wait in the celery_delayed queues, and some may be bound for it',
    patienceMs: AT_ONCE,
  },
  InUse: { why: 'it has consumers, which may hold tasks', patienceMs: FOR_THE_BROKER_MS },
};

/** Adds or removes our finalizer, and leaves those of others. Resolves to why it cannot. */
export async function setFinalizer(
  { client, caches }: Context,
  { metadata }: QueueResource,
  wanted: boolean,
): Promise<string | undefined> {
  const { finalizers = [], resourceVersion } = metadata;
  if (finalizers.includes(QUEUE_FINALIZER) === wanted) return undefined;
  const others = finalizers.filter((name) => name !== QUEUE_FINALIZER);
  const patch = { resourceVersion, finalizers: wanted ? [...others, QUEUE_FINALIZER] : others };
  try {
    const written = await client.mergePatch<RawResource>(caches.queues.type, metadata, {
      metadata: patch,
    });
    // An object that lost its last finalizer is gone, whatever the answer shows.
    if (metadata.deletionTimestamp === undefined) caches.queues.remember(written);
  } catch (error) {
    // 500 is what a webhook that is down gives.
    if (isRefusal(error) || hasStatus(error, 500)) return messageOf(error);
    if (!hasStatus(error, 404)) throw error;
  }
  return undefined;
}

/** Deletes the queue of an object that is being deleted, or says what stands in the way. */
export async function tryToDelete(
  context: Context,
  fleet: Fleet,
  resource: QueueResource,
  spec: QueueSpec,
): Promise<Obstacle | undefined> {
  const brokerKey = brokerKeyOf(resource);
  const name = celeryName(resource, spec);
  const reading = fleet.brokers.reading(brokerKey, name);
  const topology = fleet.brokers.broker(brokerKey)?.topology;
  if (reading.state === 'pending') {
    return { why: 'its broker has not answered', patienceMs: FOR_TASKS_MS };
  }
  if (reading.state === 'failed' || !topology) {
    const patienceMs = topology ? FOR_THE_BROKER_MS : AT_ONCE;
    const cause = reading.state === 'failed' ? `: ${reading.message}` : '';
    return { why: `CeleryBroker "${spec.broker}" cannot delete it${cause}`, patienceMs };
  }

  const onlyIfEmpty = spec.deletionPolicy === 'DeleteIfEmpty';
  if (onlyIfEmpty && holdsMessages(reading.depth)) return NOT_EMPTY;
  const sharing = await brokersSharingQueues(context, fleet, brokerKey);
  const obstacle =
    neededByOther(context, sharing, resource, name) ??
    takenByOtherPool(fleet, sharing, resource, name) ??
    heldByWorkers(context, fleet, sharing, resource, name, onlyIfEmpty);
  if (obstacle) return obstacle;
  if (reading.depth.unacked > 0) {
    return { why: 'tasks from it are not yet acknowledged', patienceMs: FOR_TASKS_MS };
  }
  if (!context.isLeading()) throw new Error('not the leader, so nothing is deleted');
  return remove(topology, resource, spec, onlyIfEmpty);
}

async function remove(
  topology: Topology,
  resource: QueueResource,
  spec: QueueSpec,
  onlyIfEmpty: boolean,
): Promise<Obstacle | undefined> {
  const queue = celeryName(resource, spec);
  const { declared, retiredBindings = [] } = resource.status ?? {};
  if (spec.declare && !declared) {
    return { why: 'the queue of that name is not the one that was declared', patienceMs: AT_ONCE };
  }
  const declaration = spec.declare &&
    declared && { ...declarationOf(queue, spec.declare), definition: declared };
  const bindings = [...retiredBindings, ...(declared ? bindingsOf(declared) : [])];
  try {
    return OBSTACLES[await topology.remove({ queue, onlyIfEmpty, declaration, bindings })];
  } catch (error) {
    if (!(error instanceof BrokerError)) throw error;
    return { why: error.message, patienceMs: FOR_THE_BROKER_MS };
  }
}

/** The keys of the CeleryBrokers that have the same queues as this one, with its own. */
async function brokersSharingQueues(
  { caches }: Context,
  { brokers }: Fleet,
  key: string,
): Promise<Set<string>> {
  const addressOf = (each: string): string => brokers.broker(each)?.address ?? '';
  const databaseOf = (each: string): string => addressOf(each).replaceAll(/^[^/]*|;.*/g, '');
  const beside = await brokers.owners.beside(key);
  // One that does not answer just now, or a cloud's, is known by its address.
  const spelledAlike = caches.brokers.all().flatMap(({ metadata }) => {
    // A short host name is another server in each namespace.
    const isAmbiguous =
      metadata.namespace !== nameOf(key).namespace && /^[\w-]+:/.test(addressOf(key));
    return addressOf(keyOf(metadata)) === addressOf(key) && !isAmbiguous ? keyOf(metadata) : [];
  });
  return new Set([
    ...spelledAlike,
    ...beside.filter((each) => databaseOf(each) === databaseOf(key)),
  ]);
}

/** The CeleryQueue pauses only the pools of its own CeleryBroker. Any other would go on. */
function takenByOtherPool(
  { poolQueues }: Fleet,
  sharing: Set<string>,
  resource: QueueResource,
  name: string,
): Obstacle | undefined {
  const others = [...sharing].filter((key) => key !== brokerKeyOf(resource));
  const [pool] = others.flatMap((key) => poolQueues.members(key, name)).map(nameOf);
  if (!pool) return undefined;
  const isNeighbour = pool.namespace === resource.metadata.namespace;
  const subject = isNeighbour ? `pool "${pool.name}"` : 'a pool in another namespace';
  return { why: `${subject} takes from it`, patienceMs: AT_ONCE };
}

function neededByOther(
  { caches }: Context,
  sharing: Set<string>,
  resource: QueueResource,
  name: string,
): Obstacle | undefined {
  for (const other of caches.queues.all()) {
    if (other.metadata.uid === resource.metadata.uid || !other.spec.ok) continue;
    const isSame = celeryName(other, other.spec.value) === name;
    if (!isSame && other.spec.value.declare?.deadLetterQueue !== name) continue;
    const isNeighbour = other.metadata.namespace === resource.metadata.namespace;
    if (!sharing.has(brokerKeyOf(other))) continue;
    const isGoing = other.metadata.deletionTimestamp !== undefined;
    if (isSame && isGoing) continue;
    const subject = isNeighbour
      ? `CeleryQueue "${other.metadata.name}"`
      : 'a CeleryQueue in another namespace';
    return {
      why: `${subject} ${isSame ? 'stands for it too' : 'sends its dead letters there'}`,
      patienceMs: isGoing ? FOR_TASKS_MS : AT_ONCE,
    };
  }
  return undefined;
}

/** RabbitMQ does not count what it has delivered, so only the workers can tell. */
function heldByWorkers(
  { caches }: Context,
  { reports }: Fleet,
  sharing: Set<string>,
  resource: QueueResource,
  name: string,
  onlyIfEmpty: boolean,
): Obstacle | undefined {
  const namespaces = new Set(sharing.values().map((key) => nameOf(key).namespace));
  for (const pod of caches.pods.all()) {
    if (pod.ended || !namespaces.has(pod.metadata.namespace)) continue;
    // A pool that is deleted along with its queue leaves pods that drain.
    const pool = caches.pools.get(poolKeyOf(pod));
    if (pool && !sharing.has(brokerKeyOf(pool))) continue;
    const state = reports.liveState(pod);
    const isNeighbour = pod.metadata.namespace === resource.metadata.namespace;
    const subject = isNeighbour ? `pod ${pod.metadata.name}` : 'a pod in another namespace';
    if (!state?.worker || state.phase === 'NoProbe' || state.phase === 'Silent') {
      const mayTake = pool ? pool.status?.queues?.includes(name) : pod.terminating;
      if (mayTake)
        return { why: `${subject} cannot say what it holds`, patienceMs: FOR_THE_BROKER_MS };
      continue;
    }
    const { reserved, running, scheduled } = countTasks(name, undefined, [state]);
    if (reserved + running + scheduled > 0) {
      return onlyIfEmpty
        ? NOT_EMPTY
        : { why: `${subject} holds tasks from it`, patienceMs: FOR_TASKS_MS };
    }
    if (!state.drain && takesFrom(state, name)) {
      return { why: `${subject} still takes from it`, patienceMs: FOR_TASKS_MS };
    }
  }
  return undefined;
}
