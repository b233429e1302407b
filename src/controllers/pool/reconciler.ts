import { hasProbe, type DeclaredPool } from '../../api/pool.ts';
import { DEFAULT_ROLLOUT } from '../../api/pool-rollout.ts';
import {
  brokerKeyOf,
  nextDeploymentOf,
  type PoolResource,
  podsOf,
} from '../../fleet/cache/caches.ts';
import type { Deployment } from '../../fleet/cache/deployment.ts';
import type { Fleet } from '../../fleet/fleet.ts';
import { notReady, stalled, type ConditionDraft } from '../../kube/conditions.ts';
import { keyOf } from '../../kube/types.ts';
import { revisitAfter, type Outcome } from '../../kube/work-queue.ts';
import type { PoolIdentity } from '../../manifests/pool-input.ts';
import type { Warning } from '../../reasons/warning.ts';
import { decide, type Decision } from '../../scaling/decide.ts';
import { learnedFrom, startHistory, type History } from '../../scaling/history.ts';
import { parseDuration } from '../../time/duration.ts';
import { messageOf } from '../../support/errors.ts';
import type { Context } from '../context.ts';
import type { StatusQueue } from '../status-queue.ts';
import { awaitedOfBroker, BROKER_PATIENCE_MS, QUEUES_NOT_READ, refusedWatch } from './blindness.ts';
import { weighBrokerFailure } from './broker-warnings.ts';
import { PoolKnowledge } from './knowledge.ts';
import { PoolObjects } from './objects.ts';
import { countStandIns } from './out-of-service.ts';
import { belongsTo } from './ownership.ts';
import { policyInput } from './policy-input.ts';
import { overdueWarnings, setAsideWarnings } from './pool-warnings.ts';
import { probelessWarnings } from './probeless-warnings.ts';
import { poolConditions } from './readiness.ts';
import { workingHash } from './release/plan.ts';
import { Releases } from './release/releases.ts';
import { readyNote, releaseConditions, taskWarnings } from './release/wording.ts';
import { Follower, type Followed } from './source/follower.ts';
import type { AutoscalerLists } from './source/autoscaler-lists.ts';
import { StartWatch, type StartFailure } from './start-watch.ts';
import { presentStatus } from './status.ts';
import type { UpgradeTurns } from './upgrade-turns.ts';
import type { Applied, Observed } from './visit.ts';
import type { Release } from './workload.ts';

/** Someone else's Deployment is in no cache of ours, so its removal is only seen by looking. */
const CONFLICT_CHECK_MS = 5000;
const FAILURE_PATIENCE_MS = 10_000;

export interface PoolServices {
  context: Context;
  fleet: Fleet;
  release: Release;
  turns: UpgradeTurns;
  statuses: StatusQueue<PoolResource>;
  autoscalers: AutoscalerLists;
  revisit: (key: string) => void;
}

/** One pool, from its creation to its deletion: observe, decide, apply, report. */
export class PoolReconciler {
  readonly identity: PoolIdentity;
  readonly releases: Releases;
  readonly #key: string;
  readonly #services: PoolServices;
  readonly #objects: PoolObjects;
  readonly #knowledge: PoolKnowledge;
  readonly #starts: StartWatch;
  #history: History;
  #follower?: Follower;
  #startFailure?: StartFailure;
  #isOnlyTrying = true;
  /** On the monotonic clock: since when every visit has ended early, for one of these reasons. */
  #waitingSince?: number;
  #failingSince?: number;

  constructor(services: PoolServices, resource: PoolResource) {
    const { metadata, status } = resource;
    const { context, fleet, release, turns } = services;
    const { startSeconds, queues, tasks: _, ...facts } = status?.learned ?? {};
    const wereMissing = status?.conditions?.some(({ reason }) => reason === 'PodsMissing') ?? false;
    this.identity = { namespace: metadata.namespace, name: metadata.name, uid: metadata.uid };
    this.#key = keyOf(metadata);
    this.#services = services;
    this.#objects = new PoolObjects(context, fleet.reports, release, turns, this.identity);
    this.#knowledge = new PoolKnowledge(context, fleet, this.identity, facts);
    this.#starts = new StartWatch(context, fleet.reports, wereMissing);
    this.#history = startHistory({ startSeconds, queues }, context.clock.now());
    this.releases = new Releases(context, fleet, resource);
  }

  async reconcile(resource: PoolResource, spec: DeclaredPool): Promise<Outcome> {
    const { clock } = this.#services.context;
    const startedAt = clock.monotonic();
    try {
      const outcome = await this.#visit(resource, spec);
      this.#failingSince = undefined;
      return outcome;
    } catch (error) {
      this.#failingSince ??= startedAt;
      if (clock.monotonic() - this.#failingSince >= FAILURE_PATIENCE_MS) {
        const message = `The operator cannot attend to the pool: ${messageOf(error)}`;
        this.#reportOnly(resource, [notReady('ReconcileFailed', message)]);
      }
      throw error;
    }
  }

  stop(): void {
    this.#follower?.stop();
    this.#follower = undefined;
    this.#services.fleet.templates.set(this.#key, undefined);
  }

  async #visit(resource: PoolResource, declared: DeclaredPool): Promise<Outcome> {
    const { context, fleet } = this.#services;
    const follower = this.#followerFor(declared);
    const sourceWaitMs = follower?.waitMs ?? 0;
    if (sourceWaitMs > 0) return revisitAfter(sourceWaitMs);
    const found = await this.#objects.findDeployment();
    if (found && !belongsTo(this.identity, found)) return this.#reportConflict(resource);

    // Until then, a new template could not be told from a move to another broker.
    if (fleet.brokers.isBehind(brokerKeyOf(resource))) return this.#wait(resource, QUEUES_NOT_READ);

    const observed = this.#observe(resource, declared, found, follower?.look(declared, found));
    const awaited = awaitedOfBroker(observed);
    if (awaited) return this.#wait(resource, awaited);
    this.#waitingSince = undefined;

    const decision = this.#decide(observed);
    const applied = await this.#objects.apply(observed, decision);
    const starts = await this.#starts.review({
      pods: context.caches.pods.inGroup(this.#key),
      wanted: (applied.deployment?.replicas ?? 0) + applied.nextReplicas,
      specHash: observed.release.newest?.hash,
      recreates: observed.spec.strategy?.type === 'Recreate',
      usualStartMs: (learnedFrom(this.#history).startSeconds ?? 0) * 1000,
      startTimeoutMs: parseDuration(observed.spec.worker.startTimeout ?? '0s'),
    });
    const before = this.#startsSoFar();
    this.#startFailure = starts.startFailure;
    this.#isOnlyTrying = decision.cause === 'TryingTemplate' || decision.cause === 'LearningQueues';
    this.#report(observed, decision, applied);

    const now = context.clock.now();
    const reviews = [decision, observed, observed.release, starts, this.#objects];
    const { retryInMs } = this.#objects;
    const outcome = revisitAfter(
      retryInMs,
      applied.refreshDelayMs,
      // The rollout depends on the start failure too, and was worked out before it.
      before === this.#startsSoFar() ? undefined : 0,
      ...reviews.map(({ reviewAt }) => reviewAt && reviewAt - now),
    );
    return { ...outcome, failed: retryInMs !== undefined };
  }

  #startsSoFar(): string {
    const { reason, specHash, isUsual, awaitsNode } = this.#startFailure ?? {};
    return reason ? [reason, specHash, isUsual, awaitsNode, this.#isOnlyTrying].join() : '';
  }

  #followerFor({ templateFrom: from }: DeclaredPool): Follower | undefined {
    const { context, autoscalers, revisit } = this.#services;
    if (!from || !this.#follower?.follows(from)) this.stop();
    this.#follower ??=
      from && new Follower(context, autoscalers, this.identity, from, () => revisit(this.#key));
    return this.#follower;
  }

  #observe(
    resource: PoolResource,
    declared: DeclaredPool,
    deployment: Deployment | undefined,
    followed: Followed | undefined,
  ): Observed {
    const { context, fleet } = this.#services;
    const key = this.#key;
    fleet.templates.set(key, followed?.template);
    const asked = fleet.templates.specOf(key, declared);
    const brokerKey = brokerKeyOf(resource);
    const pods = podsOf(context.caches, key).filter((pod) => !pod.terminating);
    const hasTemplate = !followed || !!followed.template;
    const newest = hasTemplate ? this.#knowledge.wanted(resource, asked) : undefined;
    if (newest) fleet.outcomes.of(key, newest.hash).release = newest.templateHash;
    const release = this.releases.advance({
      resource,
      spec: asked,
      newest,
      deployment,
      pods,
      hasReported: this.#knowledge.hasReported(newest?.hash),
      startFailure: this.#startFailure,
      isOnlyTrying: this.#isOnlyTrying,
    });
    const { spec, rollout, move } = release;
    const known = this.#knowledge.update(resource, spec, pods, hasTemplate);
    if (known.wanted && rollout)
      fleet.outcomes.of(key, known.wanted.hash).release = workingHash(rollout);
    const { queues, stepQueues } = known.shape;
    // This is what has the queues read.
    fleet.poolQueues.set(key, brokerKey, queues, stepQueues);
    const depths = queues.map((queue) => fleet.brokers.reading(brokerKey, queue));
    this.releases.move.noteReadings(release.address, depths);
    const serving = pods.filter((pod) => Boolean(pod.isNext) === (move !== undefined));
    return {
      ...known,
      resource,
      spec,
      followed,
      key,
      brokerKey,
      deployment,
      next: nextDeploymentOf(context.caches, key),
      pods,
      standIns: countStandIns(spec, serving, fleet.reports),
      release,
      readings: [fleet.brokers.health(brokerKey), ...depths],
      directives: fleet.directives.of(brokerKey),
    };
  }

  #decide(observed: Observed): Decision {
    const { context, fleet } = this.#services;
    const decision = decide(policyInput(context, fleet, observed), this.#history);
    this.#history = decision.history;
    const { standIns } = observed;
    if (standIns === 0 || decision.replicas === 0) return decision;
    const reason = `${decision.reason}; ${standIns} more for pods that are out of service`;
    return { ...decision, replicas: decision.replicas + standIns, reason };
  }

  #report(observed: Observed, decision: Decision, applied: Applied): void {
    const { context, fleet, statuses } = this.#services;
    const { resource, spec, brokerKey, shape, wanted, pods, readings, release, followed } =
      observed;
    const { rollout, move, failingTasks, stuckTasks } = release;
    const { name } = this.identity;
    const failure = readings.find((reading) => reading.state === 'failed');
    const unread = weighBrokerFailure(spec, brokerKey, failure);
    const news = fleet.recovery.ofPool(this.#key);
    const setAside = hasProbe(spec) ? (news.setAside ?? resource.status?.setAside ?? []) : [];
    const unheard = hasProbe(spec) ? fleet.recovery.ofBroker(brokerKey) : undefined;
    const conditions = poolConditions({
      spec,
      ...this.#objects.standing(observed, applied),
      blindness:
        refusedWatch(context.caches, this.identity.namespace) ??
        followed?.failure ??
        unread.brokerFailure,
      deployment: applied.next?.failure ? applied.next : applied.deployment,
      rollout,
      release: rollout && releaseConditions(name, rollout, spec.rollout ?? DEFAULT_ROLLOUT),
      note: rollout && readyNote(rollout, move?.from),
      anyReady: pods.some((pod) => pod.readySince !== undefined),
      startFailure: this.#startFailure,
      replicas: Math.max(decision.replicas, applied.nextReplicas),
      learningQueues: shape.learningQueues,
      warnings: [
        ...taskWarnings(name, rollout, release),
        ...(followed?.warnings ?? []),
        ...this.releases.kept.warnings,
        ...observed.warnings,
        ...this.#objects.warnings,
        ...fleet.scheduleChecks.ofPool(brokerKey, name, shape.taskQueues),
        ...probelessWarnings(spec, wanted?.input.broker),
        ...unread.warnings,
        ...overdueWarnings(spec, decision),
        ...setAsideWarnings(setAside),
        ...[news.warning, unheard].filter((warning) => warning !== undefined),
      ],
    });
    const fields = {
      ...presentStatus(context.caches, observed, decision, applied),
      setAside: setAside.length > 0 ? setAside : undefined,
      failingTasks,
      stuckTasks,
      movingFrom: move?.from,
      rollout,
      sourceGeneration: followed?.generation,
      learned: {
        ...this.#knowledge.factsToStore(wanted?.hash),
        ...learnedFrom(this.#history),
        tasks: this.releases.tasks.baseline.toStore(),
      },
    };
    statuses.add(resource, { fields: () => fields, conditions });
  }

  #wait(resource: PoolResource, { reason, message }: Warning): Outcome {
    const now = this.#services.context.clock.monotonic();
    const leftMs = (this.#waitingSince ??= now) + BROKER_PATIENCE_MS - now;
    if (leftMs <= 0) this.#reportOnly(resource, [notReady(reason, message)]);
    return revisitAfter(leftMs > 0 ? leftMs : undefined);
  }

  #reportOnly(resource: PoolResource, conditions: ConditionDraft[]): void {
    this.#services.statuses.add(resource, { fields: (stored) => stored ?? {}, conditions });
  }

  #reportConflict(resource: PoolResource): Outcome {
    const { fleet, statuses } = this.#services;
    fleet.poolQueues.delete(this.#key);
    const message = `A Deployment named "${this.identity.name}" exists and is not this pool's; delete it, or give the pool another name`;
    statuses.add(resource, {
      fields: (stored) => ({ learned: stored?.learned, rollout: stored?.rollout }),
      conditions: stalled('DeploymentNotOwned', message),
    });
    return revisitAfter(CONFLICT_CHECK_MS);
  }
}
