import type { PoolSpec } from '../../api/pool.ts';
import { brokerKeyOf, type PoolResource, podsOf } from '../../fleet/cache/caches.ts';
import type { Deployment } from '../../fleet/cache/deployment.ts';
import type { Fleet } from '../../fleet/fleet.ts';
import { stalled } from '../../kube/conditions.ts';
import { keyOf } from '../../kube/types.ts';
import { DONE, revisitAfter, type Outcome } from '../../kube/work-queue.ts';
import type { PoolIdentity } from '../../manifests/pool-input.ts';
import { decide, type Decision } from '../../scaling/decide.ts';
import { learnedFrom, startHistory, type History } from '../../scaling/history.ts';
import type { Context } from '../context.ts';
import type { StatusQueue } from '../status-queue.ts';
import { weighBrokerFailure } from './broker-warnings.ts';
import { DisruptionBudget } from './budget.ts';
import { markDeletionCosts } from './deletion-cost.ts';
import { PoolKnowledge } from './knowledge.ts';
import { belongsTo } from './ownership.ts';
import { policyInput } from './policy-input.ts';
import { probelessWarnings } from './probeless-warnings.ts';
import { QueuesFile } from './queues-file.ts';
import { poolFindings } from './readiness.ts';
import { presentStatus } from './status.ts';
import type { Applied, Observed } from './visit.ts';
import { REFUSAL_RETRY_MS, Workload, type Release } from './workload.ts';

/** Someone else's Deployment is in no cache of ours, so its removal is only seen by looking. */
const CONFLICT_CHECK_MS = 5000;

export interface PoolServices {
  context: Context;
  fleet: Fleet;
  release: Release;
  statuses: StatusQueue<PoolResource>;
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
    const found = await this.#workload.find();
    if (found && !belongsTo(this.identity, found)) return this.#reportConflict(resource);

    const observed = this.#observe(resource, spec, found);
    if (awaitsBroker(observed)) return DONE;
    // Before any pod starts, so that it never takes from a paused queue.
    const { directives, shape } = observed;
    const fileDelayMs = await this.#queuesFile.write(directives, spec, shape.queues);

    const decision = this.#decide(observed);
    const applied = await this.#apply(observed, decision);
    this.#report(observed, decision, applied);

    const now = this.#services.context.clock.now();
    return revisitAfter(
      fileDelayMs,
      applied.refreshDelayMs,
      decision.reviewAt && decision.reviewAt - now,
      observed.reviewAt && observed.reviewAt - now,
      applied.refusal !== undefined || applied.budgetWarning ? REFUSAL_RETRY_MS : undefined,
    );
  }

  #observe(resource: PoolResource, spec: PoolSpec, deployment: Deployment | undefined): Observed {
    const { context, fleet } = this.#services;
    const key = this.#key;
    const brokerKey = brokerKeyOf(resource);
    const pods = podsOf(context.caches, key).filter((pod) => !pod.terminating);
    const known = this.#knowledge.update(resource, spec, pods);
    const { queues } = known.shape;
    // This is what has the queues read.
    fleet.poolQueues.set(key, brokerKey, queues);
    const readings = [
      fleet.brokers.health(brokerKey),
      ...queues.map((queue) => fleet.brokers.reading(brokerKey, queue)),
    ];
    const directives = fleet.directives.of(brokerKey);
    return { ...known, resource, spec, key, brokerKey, deployment, pods, readings, directives };
  }

  #decide(observed: Observed): Decision {
    const { context, fleet } = this.#services;
    const decision = decide(policyInput(context, fleet, observed), this.#history);
    this.#history = decision.history;
    return decision;
  }

  async #apply(observed: Observed, decision: Decision): Promise<Applied> {
    const { spec, wanted, pods } = observed;
    // The size goes first: tasks may be waiting for it.
    const resized = await this.#resize(observed, decision);
    const refusal =
      wanted && (await this.#workload.apply(wanted.input, wanted.hash, resized, decision.replicas));
    const refreshDelayMs = await this.#queuesFile.refresh(pods);
    const deployment = this.#services.context.caches.deployments.get(this.#key);
    const budgetWarning = deployment && (await this.#budget.apply(spec.disruptionBudget));
    return { deployment, refusal, budgetWarning, refreshDelayMs };
  }

  async #resize(
    { resource, deployment, pods }: Observed,
    { replicas, reason }: Decision,
  ): Promise<Deployment | undefined> {
    const { context, fleet } = this.#services;
    if (!deployment || replicas === deployment.replicas) return deployment;
    if (replicas < deployment.replicas && replicas > 0) {
      await markDeletionCosts(context, fleet.reports, pods);
    }
    const resized = await this.#workload.resize(deployment, replicas);
    context.events.record(context.caches.pools.type, resource, {
      type: 'Normal',
      reason: replicas > deployment.replicas ? 'ScaledUp' : 'ScaledDown',
      message: `From ${deployment.replicas} to ${replicas}: ${reason}`,
    });
    return resized;
  }

  #report(observed: Observed, decision: Decision, applied: Applied): void {
    const { context, fleet, statuses } = this.#services;
    const { resource, spec, brokerKey, shape, wanted, pods, readings } = observed;
    const failure = readings.find((reading) => reading.state === 'failed');
    const unread = weighBrokerFailure(spec, brokerKey, failure);
    const findings = poolFindings({
      spec,
      refusal: applied.refusal,
      brokerFailure: unread.brokerFailure,
      deployment: applied.deployment,
      pods,
      replicas: decision.replicas,
      learningQueues: shape.learningQueues,
      warnings: [
        ...observed.warnings,
        ...this.#queuesFile.warnings,
        ...fleet.scheduleChecks.ofPool(brokerKey, this.identity.name, shape.queues),
        ...probelessWarnings(spec, wanted?.input.broker),
        ...unread.warnings,
        ...(applied.budgetWarning ? [applied.budgetWarning] : []),
      ],
    });
    const fields = {
      ...presentStatus(context.caches, observed, decision, applied),
      learned: { ...this.#knowledge.factsToStore(wanted?.hash), ...learnedFrom(this.#history) },
    };
    statuses.add(resource, { fields: () => fields, findings });
  }

  #reportConflict(resource: PoolResource): Outcome {
    const { fleet, statuses } = this.#services;
    fleet.poolQueues.delete(this.#key);
    const message = `A Deployment named "${this.identity.name}" exists and is not this pool's; delete it, or give the pool another name`;
    statuses.add(resource, {
      fields: (stored) => ({ learned: stored?.learned }),
      findings: stalled('DeploymentNotOwned', message),
    });
    return revisitAfter(CONFLICT_CHECK_MS);
  }
}

/** A first reading, or the declaration of a queue, is moments away and brings another visit. */
function awaitsBroker({ readings, deployment, shape, directives }: Observed): boolean {
  if (readings.some(({ state }) => state === 'pending')) return true;
  return !deployment?.replicas && shape.queues.some((queue) => directives.get(queue)?.awaited);
}
