import { POOL_LABEL } from '../../api/names.ts';
import type { PoolSpec, PoolStatus } from '../../api/pool.ts';
import { brokerKeyOf, type PoolResource, podsOf } from '../../fleet/cache/caches.ts';
import type { Deployment } from '../../fleet/cache/deployment.ts';
import type { WorkerPod } from '../../fleet/cache/worker-pod.ts';
import type { Fleet } from '../../fleet/fleet.ts';
import { stalled } from '../../kube/conditions.ts';
import { keyOf } from '../../kube/types.ts';
import { DONE, revisitAfter, type Outcome } from '../../kube/work-queue.ts';
import type { PoolIdentity } from '../../manifests/pool-input.ts';
import { decide, type Decision } from '../../scaling/decide.ts';
import { learnedFrom, startHistory, type History } from '../../scaling/history.ts';
import type { Context } from '../context.ts';
import type { StatusWriter } from '../status-writer.ts';
import { weighBrokerFailure } from './broker-warnings.ts';
import { DisruptionBudget } from './budget.ts';
import { markDeletionCosts } from './deletion-cost.ts';
import { PoolKnowledge } from './knowledge.ts';
import { observe } from './observe.ts';
import { belongsTo } from './ownership.ts';
import { probelessWarnings } from './probeless-warnings.ts';
import { QueuesFile } from './queues-file.ts';
import { poolFindings } from './readiness.ts';
import { REFUSAL_RETRY_MS, Workload, type Release } from './workload.ts';

/** Someone else's Deployment is in no cache of ours, so its removal is only seen by looking. */
const CONFLICT_CHECK_MS = 5000;

export interface PoolServices {
  context: Context;
  fleet: Fleet;
  release: Release;
  status: StatusWriter<PoolResource>;
}

/** One pool, from its creation to its deletion: observe, decide, apply, report. */
export class PoolReconciler {
  readonly identity: PoolIdentity;
  readonly #key: string;
  readonly #services: PoolServices;
  readonly #workload: Workload;
  readonly #budget: DisruptionBudget;
  readonly #queuesFile: QueuesFile;
  readonly #knowledge: PoolKnowledge;
  #history: History;

  constructor(services: PoolServices, { metadata, status }: PoolResource) {
    const { context, release } = services;
    const { startSeconds, queues, ...facts } = status?.learned ?? {};
    this.identity = { namespace: metadata.namespace, name: metadata.name, uid: metadata.uid };
    this.#key = keyOf(metadata);
    this.#services = services;
    this.#workload = new Workload(context, release, this.identity);
    this.#budget = new DisruptionBudget(context, this.identity);
    this.#queuesFile = new QueuesFile(context, services.fleet.reports, this.identity);
    this.#history = startHistory({ startSeconds, queues }, context.clock.now());
    this.#knowledge = new PoolKnowledge(context, services.fleet, this.identity, facts);
  }

  async reconcile(resource: PoolResource, spec: PoolSpec): Promise<Outcome> {
    const { context, fleet, status } = this.#services;
    const brokerKey = brokerKeyOf(resource);
    const found = await this.#workload.find();
    if (found && !belongsTo(this.identity, found)) return this.#reportConflict(resource);

    const pods = podsOf(context.caches, this.#key).filter((pod) => !pod.terminating);
    const { wanted, shape, warnings, reviewAt } = this.#knowledge.update(resource, spec, pods);
    fleet.poolQueues.set(this.#key, brokerKey, shape.queues);

    const readings = [
      fleet.brokers.health(brokerKey),
      ...shape.queues.map((queue) => fleet.brokers.reading(brokerKey, queue)),
    ];
    // The first answer is moments away, and brings us back here.
    if (readings.some(({ state }) => state === 'pending')) return DONE;
    const directives = fleet.directives.of(brokerKey);
    if (!found?.replicas && shape.queues.some((queue) => directives.get(queue)?.awaited))
      return DONE;
    // Before any pod starts, so that it never takes from a paused queue.
    const fileDelay = await this.#queuesFile.write(directives, spec, shape.queues);

    const subject = { key: this.#key, brokerKey, spec, shape, replicas: found?.replicas ?? 0 };
    const decision = decide(observe(context, fleet, subject), this.#history);
    this.#history = decision.history;

    // The size goes first: tasks may be waiting for it.
    const live = found && (await this.#resize(resource, found, decision, pods));
    const refusal =
      wanted && (await this.#workload.apply(wanted.input, wanted.hash, live, decision.replicas));
    const refreshDelay = await this.#queuesFile.refresh(pods);
    const deployment = context.caches.deployments.get(this.#key);
    const budgetWarning = deployment && (await this.#budget.apply(spec.disruptionBudget));

    const failure = readings.find((reading) => reading.state === 'failed');
    const unread = weighBrokerFailure(spec, brokerKey, failure);
    const findings = poolFindings({
      spec,
      refusal,
      brokerFailure: unread.brokerFailure,
      deployment,
      pods,
      replicas: decision.replicas,
      learningQueues: shape.learningQueues,
      warnings: [
        ...warnings,
        ...this.#queuesFile.warnings,
        ...fleet.scheduleChecks.ofPool(brokerKey, this.identity.name, shape.queues),
        ...probelessWarnings(spec, wanted?.input.broker),
        ...unread.warnings,
        ...(budgetWarning ? [budgetWarning] : []),
      ],
    });
    const fields = { ...this.#statusFields(wanted?.hash), queues: shape.queues };
    const paused = shape.queues.filter((queue) => directives.get(queue)?.paused);
    const note = paused.length > 0 ? `; paused: ${paused.join(', ')}` : '';
    const reason = deployment && decision.reason + note;
    const statusDelay = await status.write(resource, { ...fields, reason }, findings);

    const now = context.clock.now();
    return revisitAfter(
      statusDelay,
      fileDelay,
      refreshDelay,
      decision.reviewAt && decision.reviewAt - now,
      reviewAt && reviewAt - now,
      refusal !== undefined || budgetWarning ? REFUSAL_RETRY_MS : undefined,
    );
  }

  async #resize(
    resource: PoolResource,
    live: Deployment,
    { replicas, reason }: Decision,
    pods: WorkerPod[],
  ): Promise<Deployment> {
    const { context, fleet } = this.#services;
    if (replicas === live.replicas) return live;
    if (replicas < live.replicas && replicas > 0) {
      await markDeletionCosts(context, fleet.reports, pods);
    }
    const resized = await this.#workload.resize(live, replicas);
    context.events.record(context.caches.pools.type, resource, {
      type: 'Normal',
      reason: replicas > live.replicas ? 'ScaledUp' : 'ScaledDown',
      message: `From ${live.replicas} to ${replicas}: ${reason}`,
    });
    return resized;
  }

  async #reportConflict(resource: PoolResource): Promise<Outcome> {
    const { fleet, status } = this.#services;
    fleet.poolQueues.delete(this.#key);
    const message = `A Deployment named "${this.identity.name}" exists and is not this pool's; delete it, or give the pool another name`;
    const fields = { learned: resource.status?.learned };
    await status.write(resource, fields, stalled('DeploymentNotOwned', message));
    return revisitAfter(CONFLICT_CHECK_MS);
  }

  #statusFields(hash: string | undefined): PoolStatus {
    const { context } = this.#services;
    const all = podsOf(context.caches, this.#key);
    const staying = all.filter((pod) => !pod.terminating);
    return {
      replicas: staying.length,
      readyReplicas: staying.filter((pod) => pod.readySince !== undefined).length,
      desiredReplicas: context.caches.deployments.get(this.#key)?.replicas ?? 0,
      drainingReplicas: all.length - staying.length,
      selector: `${POOL_LABEL}=${this.identity.name}`,
      learned: { ...this.#knowledge.factsToStore(hash), ...learnedFrom(this.#history) },
    };
  }
}
