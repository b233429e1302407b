import { hasProbe } from '../../api/pool.ts';
import { QUEUE_FINALIZER, queueKind, type QueueSpec } from '../../api/queue.ts';
import { brokerKeyOf, poolKeyOf, type QueueResource } from '../../fleet/cache/caches.ts';
import { celeryName, queueKeyOf } from '../../fleet/cache/queue-name.ts';
import { invalidSpec, specChanged } from '../../fleet/cache/resource.ts';
import { describeBrokerFailure } from '../../fleet/connections/connections.ts';
import type { Fleet } from '../../fleet/fleet.ts';
import { countTasks } from '../../fleet/queues/counts.ts';
import { governing } from '../../fleet/queues/governing.ts';
import { notReady, progressing, stalled, type ConditionDraft } from '../../kube/conditions.ts';
import { keyOf, nameOf } from '../../kube/types.ts';
import { DONE, revisitAfter, type Outcome, type WorkQueue } from '../../kube/work-queue.ts';
import { createWorkQueue, type Context } from '../context.ts';
import { StatusWriter } from '../status-writer.ts';
import { DeclaredQueues } from './declared-queues.ts';
import { setFinalizer, tryToDelete } from './deletion.ts';
import { queueConditions } from './conditions.ts';

const FINALIZER_RETRY_MS = 10_000;
const DELETION_CHECK_MS = 1000;

/** Declares and deletes each CeleryQueue's queue, and reports where its tasks are. */
export class QueueController {
  readonly #context: Context;
  readonly #fleet: Fleet;
  readonly #status: StatusWriter<QueueResource>;
  readonly #work: WorkQueue;
  readonly #declared: DeclaredQueues;

  constructor(context: Context, fleet: Fleet) {
    const { queues, pools } = context.caches;
    const { brokers, reports, poolQueues, queueObjects, backlogs } = fleet;
    this.#context = context;
    this.#fleet = fleet;
    this.#status = new StatusWriter(context, queues, {
      fields: ['ready', 'reserved', 'running', 'scheduled'],
      intervalMs: 2000,
    });
    this.#work = createWorkQueue(context, queueKind.kind, 8, (key) => this.#reconcile(key));
    this.#declared = new DeclaredQueues(context, fleet, (key) => this.#work.add(key));

    const visit = (brokerKey: string, queue: string): void => {
      for (const key of queueObjects.members(brokerKey, queue)) this.#work.add(key);
    };
    const visitQueuesOf = (poolKey: string): void => {
      const { brokerKey = '', queues: names = [] } = poolQueues.of(poolKey) ?? {};
      for (const queue of names) visit(brokerKey, queue);
    };
    queues.onChange((before, after) => {
      const changed = after ?? before;
      const finalizersChanged =
        String(before?.metadata.finalizers) !== String(after?.metadata.finalizers);
      if (changed && (specChanged(before, after) || finalizersChanged)) {
        this.#work.add(keyOf(changed.metadata));
      }
    });
    pools.onChange((before, after) => {
      if (after && specChanged(before, after)) visitQueuesOf(keyOf(after.metadata));
    });
    queueObjects.onChange(visit);
    poolQueues.onChange(visit);
    backlogs.onChange(visit);
    brokers.onReadingChange(visit);
    brokers.onHealthChange((brokerKey) => {
      for (const queue of queueObjects.queues(brokerKey)) visit(brokerKey, queue);
    });
    reports.onChange((pod) => visitQueuesOf(poolKeyOf(pod)));
    for (const { metadata } of queues.all()) this.#work.add(keyOf(metadata), 'routine');
  }

  stop(): Promise<void> {
    return this.#work.stop();
  }

  async #reconcile(key: string): Promise<Outcome> {
    const context = this.#context;
    const { brokers, queueObjects } = this.#fleet;
    const resource = context.caches.queues.get(key);
    if (!resource?.spec.ok) {
      queueObjects.delete(key);
      this.#declared.forget(key);
      if (resource && !resource.spec.ok) {
        if (resource.metadata.deletionTimestamp) return this.#letGo(resource);
        const { declared, retiredBindings } = resource.status ?? {};
        const conditions = invalidSpec(resource.spec.problems);
        await this.#status.write(resource, { declared, retiredBindings }, conditions);
      }
      return DONE;
    }

    const spec = resource.spec.value;
    const brokerKey = brokerKeyOf(resource);
    queueObjects.set(key, brokerKey, [celeryName(resource, spec)]);
    const first = governing(context.caches.queues, queueKeyOf(resource));
    if (first && first !== resource) {
      const message = `CeleryQueue "${first.metadata.name}" already stands for this queue, so this one has no effect; delete one of them`;
      const refusal = await setFinalizer(context, resource, false);
      await this.#status.write(resource, {}, stalled('Duplicate', message));
      return refusal === undefined ? DONE : revisitAfter(FINALIZER_RETRY_MS);
    }
    if (resource.metadata.deletionTimestamp !== undefined) return this.#finalize(resource, spec);

    const broker = brokers.broker(brokerKey);
    const canDelete = broker === undefined || broker.topology !== undefined;
    const wantsFinalizer = spec.deletionPolicy !== 'Retain' && canDelete;
    return this.#maintain(resource, spec, await setFinalizer(context, resource, wantsFinalizer));
  }

  async #maintain(
    resource: QueueResource,
    spec: QueueSpec,
    refusal: string | undefined,
  ): Promise<Outcome> {
    const { caches } = this.#context;
    const { brokers, reports, poolQueues, backlogs } = this.#fleet;
    const brokerKey = brokerKeyOf(resource);
    const name = celeryName(resource, spec);
    const reading = brokers.reading(brokerKey, name);
    if (reading.state === 'pending') return DONE;
    const { fields, unready, remark, delayMs } = this.#declared.step(resource, spec);
    if (!fields) return revisitAfter(delayMs);

    const poolKeys = poolQueues.members(brokerKey, name).toSorted();
    const workers = poolKeys.flatMap((poolKey) => reports.liveStates(poolKey));
    const probeless = poolKeys.filter((poolKey) => {
      const pool = caches.pools.get(poolKey)?.spec;
      return pool?.ok === true && !hasProbe(pool.value);
    });
    const reported =
      resource.status?.conditions?.some(({ reason }) => reason === 'NoPool') ?? false;
    const conditions = queueConditions({
      name,
      spec,
      broker: brokers.broker(brokerKey),
      remark,
      unready:
        unready ??
        (reading.state === 'ok'
          ? finalizerConditions(refusal)
          : [notReady(...describeBrokerFailure(brokerKey, reading))]),
      workers,
      probeless: probeless.map((poolKey) => nameOf(poolKey).name),
      unserved:
        backlogs.isUnserved(brokerKey, name, reported) &&
        !this.#isMeantToWait(brokerKey, name, spec),
    });
    const counts = countTasks(name, reading.state === 'ok' ? reading.depth : undefined, workers);
    const pools = poolKeys.map((poolKey) => nameOf(poolKey).name);
    const statusDelay = await this.#status.write(
      resource,
      { ...counts, pools, ...fields },
      conditions,
    );
    return revisitAfter(
      statusDelay,
      delayMs,
      refusal === undefined ? undefined : FINALIZER_RETRY_MS,
    );
  }

  /** Paused, or a store of dead letters. */
  #isMeantToWait(brokerKey: string, name: string, { paused }: QueueSpec): boolean {
    const directives = this.#fleet.directives.of(brokerKey).values();
    return (
      paused ||
      directives.some(
        ({ definition }) => definition?.arguments['x-dead-letter-routing-key'] === name,
      )
    );
  }

  /** Whatever stands in the way, the object goes in the end, and the queue then stays. */
  async #finalize(resource: QueueResource, spec: QueueSpec): Promise<Outcome> {
    const context = this.#context;
    const { finalizers = [], deletionTimestamp = '' } = resource.metadata;
    // A declaration that ended after the deletion would bring the queue back.
    if (!this.#declared.forget(keyOf(resource.metadata))) return DONE;
    if (!finalizers.includes(QUEUE_FINALIZER)) return DONE;

    if (spec.deletionPolicy !== 'Retain') {
      const name = celeryName(resource, spec);
      const obstacle = await tryToDelete(context, this.#fleet, resource, spec);
      const waitedMs = Math.max(context.clock.now() - Date.parse(deletionTimestamp), 0);
      if (obstacle && waitedMs < obstacle.patienceMs) {
        const message = `Queue ${name} is not deleted yet, because ${obstacle.why}; set deletionPolicy to Retain to stop waiting`;
        await this.#status.write(resource, resource.status ?? {}, progressing('Deleting', message));
        return revisitAfter(DELETION_CHECK_MS);
      }
      context.events.record(
        context.caches.queues.type,
        resource,
        obstacle
          ? {
              type: 'Warning',
              reason: 'QueueKept',
              message: `Queue ${name} stays on the broker, because ${obstacle.why}`,
            }
          : {
              type: 'Normal',
              reason: 'QueueDeleted',
              message: `Deleted queue ${name} from the broker`,
            },
      );
    }
    return this.#letGo(resource);
  }

  async #letGo(resource: QueueResource): Promise<Outcome> {
    const unready = finalizerConditions(await setFinalizer(this.#context, resource, false));
    if (!unready) return DONE;
    await this.#status.write(resource, resource.status ?? {}, unready);
    return revisitAfter(FINALIZER_RETRY_MS);
  }
}

function finalizerConditions(refusal: string | undefined): ConditionDraft[] | undefined {
  const message = `The API server refuses the change of finalizer that deletionPolicy needs: ${refusal}`;
  return refusal === undefined ? undefined : [notReady('FinalizerRefused', message)];
}
