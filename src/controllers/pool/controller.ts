import { POOL_LABEL } from '../../api/names.ts';
import { poolKind } from '../../api/pool.ts';
import { RELEASE_ANNOTATION } from '../../api/pool-rollout.ts';
import { allCaches, brokerKeyOf, poolKeyOf } from '../../fleet/cache/caches.ts';
import { celeryName } from '../../fleet/cache/queue-name.ts';
import { invalidSpec, specChanged } from '../../fleet/cache/resource.ts';
import type { Fleet } from '../../fleet/fleet.ts';
import { keyOf, type KubeObject } from '../../kube/types.ts';
import { DONE, type Outcome, type Priority, type WorkQueue } from '../../kube/work-queue.ts';
import { createWorkQueue, type Context } from '../context.ts';
import { StatusQueue } from '../status-queue.ts';
import { recordDrainEvents } from './drain-events.ts';
import { PoolReconciler, type PoolServices } from './reconciler.ts';
import { AutoscalerLists } from './source/autoscaler-lists.ts';
import { UpgradeTurns } from './upgrade-turns.ts';
import type { Release } from './workload.ts';

/** Sends each change, wherever it happens, to the pools that it concerns. */
export class PoolController {
  readonly #services: PoolServices;
  readonly #work: WorkQueue;
  readonly #reconcilers = new Map<string, PoolReconciler>();

  constructor(context: Context, fleet: Fleet, release: Release) {
    const statuses = new StatusQueue(context, context.caches.pools, {
      fields: ['reason', 'learned', 'slots'],
      intervalMs: 3000,
    });
    const autoscalers = new AutoscalerLists(context);
    const revisit = (key: string): void => this.#work.add(key);
    const turns = new UpgradeTurns(context.caches.deployments, context.clock, (key) =>
      this.#work.add(key, 'routine'),
    );
    this.#services = { context, fleet, release, turns, statuses, autoscalers, revisit };
    this.#work = createWorkQueue(context, poolKind.kind, 16, (key) => this.#reconcile(key));
    this.#followCaches();
    this.#followFleet();
    recordDrainEvents(context, fleet.reports);
    for (const cache of allCaches(context.caches)) cache.onRefusalChange(() => this.#visitAll());
    this.#visitAll();
  }

  /** Has the pools that take from a queue look again. */
  visitQueue(brokerKey: string, queue: string, priority?: Priority): void {
    const pools = this.#services.fleet.poolQueues.members(brokerKey, queue);
    for (const key of pools) this.#work.add(key, priority);
  }

  async stop(): Promise<void> {
    await this.#work.stop();
    for (const reconciler of this.#reconcilers.values()) reconciler.stop();
    await this.#services.statuses.stop();
  }

  #followCaches(): void {
    const { brokers, queues, pools, deployments, budgets, configMaps, pods } =
      this.#services.context.caches;
    pools.onChange((before, after) => {
      const pool = after ?? before;
      const [was, is] = [before, after].map(
        (each) => each?.metadata.annotations?.[RELEASE_ANNOTATION],
      );
      if (pool && (was !== is || specChanged(before, after)))
        this.#visitWithPeers(keyOf(pool.metadata));
    });
    brokers.onChange((before, after) => {
      const broker = after ?? before;
      const [was, is] = [before, after].map((each) => {
        const { secretsRotatedAt, secretOptions, observedGeneration } = each?.status ?? {};
        return [secretsRotatedAt, secretOptions, observedGeneration].join();
      });
      if (broker && (was !== is || specChanged(before, after)))
        this.#visitBroker(keyOf(broker.metadata));
    });
    queues.onChange((before, after) => {
      if (!specChanged(before, after)) return;
      for (const queue of [before, after]) {
        if (queue?.spec.ok)
          this.visitQueue(brokerKeyOf(queue), celeryName(queue, queue.spec.value));
      }
    });
    const visitOwner = (before: KubeObject | undefined, after: KubeObject | undefined): void => {
      for (const object of [before, after]) if (object) this.#visitWithPeers(poolKeyOf(object));
    };
    for (const owned of [deployments, budgets, configMaps, pods]) owned.onChange(visitOwner);
    budgets.onChange((before, after) => {
      const { namespace } = (after ?? before)?.metadata ?? {};
      const isOthers = [before, after].some((each) => each && !each.metadata.labels?.[POOL_LABEL]);
      if (!isOthers || before?.fingerprint === after?.fingerprint) return;
      for (const { metadata } of pools.all()) {
        if (metadata.namespace === namespace) this.#work.add(keyOf(metadata), 'routine');
      }
    });
  }

  #followFleet(): void {
    const { fleet } = this.#services;
    const { brokers, reports, poolQueues, wakeTimes } = fleet;
    wakeTimes.onChange(({ brokerKey, queue }) => this.visitQueue(brokerKey, queue, 'routine'));
    poolQueues.onChange((brokerKey, queue) => this.visitQueue(brokerKey, queue, 'routine'));
    fleet.directives.onChange((brokerKey) => this.#visitBroker(brokerKey));
    fleet.scheduleChecks.onChange((brokerKey, queue) =>
      this.visitQueue(brokerKey, queue, 'routine'),
    );
    fleet.scheduleChecks.onSchedulesChange((brokerKey, queue) =>
      this.visitQueue(brokerKey, queue, 'routine'),
    );
    brokers.onHealthChange((brokerKey) => this.#visitBroker(brokerKey));
    brokers.onReadingChange((brokerKey, queue) => {
      const reading = brokers.reading(brokerKey, queue);
      const hasWork = reading.state === 'ok' && reading.depth.ready > 0;
      this.visitQueue(brokerKey, queue, hasWork ? 'urgent' : 'routine');
    });
    fleet.recovery.onPoolChange((key) => this.#work.add(key, 'routine'));
    fleet.recovery.onBrokerChange((brokerKey) => this.#visitBroker(brokerKey));
    fleet.outcomes.onGains((pod, gains) =>
      this.#reconcilers.get(poolKeyOf(pod))?.releases.noteGains(pod, gains),
    );
    reports.onChange((pod) => this.#visitWithPeers(poolKeyOf(pod)));
  }

  #visitAll(): void {
    for (const { metadata } of this.#services.context.caches.pools.all()) {
      this.#work.add(keyOf(metadata), 'routine');
    }
  }

  #visitBroker(brokerKey: string): void {
    for (const pool of this.#services.context.caches.pools.inGroup(brokerKey)) {
      this.#work.add(keyOf(pool.metadata), 'routine');
    }
  }

  #visitWithPeers(key: string): void {
    this.#work.add(key);
    const { brokerKey = '', queues = [] } = this.#services.fleet.poolQueues.of(key) ?? {};
    for (const queue of queues) this.visitQueue(brokerKey, queue);
  }

  async #reconcile(key: string): Promise<Outcome> {
    const { context, fleet, statuses } = this.#services;
    const resource = context.caches.pools.get(key);
    // The garbage collector removes what the pool owns, and nothing must be put back meanwhile.
    if (!resource || resource.metadata.deletionTimestamp !== undefined) {
      this.#reconcilers.get(key)?.stop();
      this.#reconcilers.delete(key);
      fleet.poolQueues.delete(key);
      return DONE;
    }
    if (!resource.spec.ok) {
      fleet.poolQueues.delete(key);
      const conditions = invalidSpec(resource.spec.problems);
      statuses.add(resource, { fields: (stored) => stored ?? {}, conditions });
      return DONE;
    }
    let reconciler = this.#reconcilers.get(key);
    if (reconciler?.identity.uid !== resource.metadata.uid) {
      reconciler?.stop();
      reconciler = new PoolReconciler(this.#services, resource);
      this.#reconcilers.set(key, reconciler);
    }
    return reconciler.reconcile(resource, resource.spec.value);
  }
}
