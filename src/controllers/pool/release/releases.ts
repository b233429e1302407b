import { configuresWorkers } from '../../../api/broker.ts';
import { allowsSurge, hasProbe, type PoolSpec } from '../../../api/pool.ts';
import { actionIn, DEFAULT_ROLLOUT, RELEASE_ANNOTATION } from '../../../api/pool-rollout.ts';
import type { ReleaseAction } from '../../../api/pool-rollout.ts';
import { assignsTasks } from '../../../brokers/abilities.ts';
import { brokerKeyOf, type PoolResource } from '../../../fleet/cache/caches.ts';
import type { Deployment } from '../../../fleet/cache/deployment.ts';
import type { WorkerPod } from '../../../fleet/cache/worker-pod.ts';
import type { Fleet } from '../../../fleet/fleet.ts';
import type { Gains } from '../../../fleet/workers/pod-meter.ts';
import type { KubeEvent } from '../../../kube/events.ts';
import { keyOf } from '../../../kube/types.ts';
import type { Context } from '../../context.ts';
import type { Wanted } from '../knowledge.ts';
import { advanceRollout, provesAt, type Rollout } from '../rollout.ts';
import type { StartFailure } from '../start-watch.ts';
import { addressOf, BrokerMove, type Move } from './broker-move.ts';
import { KeptTemplates } from './kept-templates.ts';
import { planRelease, workingHash } from './plan.ts';
import { TaskWatch, type TaskFindings } from './task-watch.ts';
import { REVIEW_MS, TrialRun } from './trial-run.ts';
import { releaseEvent } from './wording.ts';

/** A release that is rolled back does harm, so its pods do not wait for their successors. */
const ALL_AT_ONCE = { rollingUpdate: { maxSurge: '100%', maxUnavailable: '100%' } };

export interface ReleaseScene {
  resource: PoolResource;
  /** With its newest template. */
  spec: PoolSpec;
  /** Absent while there is no broker, or no template to follow. */
  newest?: Wanted;
  deployment?: Deployment;
  pods: WorkerPod[];
  /** A stored status may have its workers' facts, and no rollout. */
  hasReported: boolean;
  startFailure?: StartFailure;
  /** The pool has no work, and a pod only to see that its template starts. */
  isOnlyTrying: boolean;
}

export interface ReleaseState extends TaskFindings {
  /** With the template that is to do the work. */
  spec: PoolSpec;
  /** Absent until the pool has had a broker. */
  rollout?: Rollout;
  newest?: Wanted;
  /** For the pool's Deployment: the templates to keep, and its broker's address. */
  templates?: string;
  address?: string;
  move?: Move;
  needsOldPod: boolean;
}

/** Follows one pool from each template and broker to the next. */
export class Releases {
  readonly tasks: TaskWatch;
  readonly kept = new KeptTemplates();
  readonly move: BrokerMove;
  readonly #context: Context;
  readonly #fleet: Fleet;
  readonly #key: string;
  #rollout?: Rollout;
  #trial?: { of: string; run: TrialRun };

  constructor(context: Context, fleet: Fleet, { metadata, status = {} }: PoolResource) {
    const now = context.clock.now();
    this.#context = context;
    this.#fleet = fleet;
    this.#key = keyOf(metadata);
    this.#rollout = status.rollout;
    this.tasks = new TaskWatch(fleet, this.#key, status, now);
    this.move = new BrokerMove(fleet.reports, (event) => this.#tell(event), status.movingFrom, now);
  }

  noteGains(pod: WorkerPod, gains: Gains): void {
    this.#trial?.run.noteGains(pod, gains);
  }

  advance(scene: ReleaseScene): ReleaseState {
    const { resource, spec, newest, deployment, pods } = scene;
    const before = this.#rollout;
    const now = this.#context.clock.now();
    const kept = this.kept.hashes(deployment);
    const request = resource.metadata.annotations?.[RELEASE_ANNOTATION];
    const isAsked = newest && request !== undefined && request !== before?.request;
    const action = isAsked ? actionIn(request, newest.templateHash) : undefined;

    const broker = this.#fleet.brokers.broker(brokerKeyOf(resource));
    const address = broker && addressOf(broker);
    const move = this.move.look({
      spec,
      // An app that works out its own URL moves with its template, if at all.
      address: newest && configuresWorkers(newest.input.broker) ? address : undefined,
      deployment,
      pods: pods.filter((pod) => !pod.isNext),
      hasEverRun: before?.state === 'Proven' || before?.fallbackHash !== undefined,
      isCalledOff: action === 'promote',
      now,
    });
    if (!newest) {
      const held = before?.held && before.fallbackHash;
      return {
        spec: this.kept.specWith(spec, held),
        rollout: before,
        address,
        move,
        needsOldPod: false,
      };
    }

    const { planned, provenAt } = this.#plan(scene, newest, kept, action);
    const tried = this.#tryOut(scene, newest, planned, move !== undefined);
    const settings = spec.rollout ?? DEFAULT_ROLLOUT;
    const facts = { kept, onRegression: settings.onRegression, cannotStart: false };
    const judged = this.tasks.judge(planRelease(tried, tried, facts), settings, now);
    const rollout = (this.#rollout = { ...judged, request: request ?? judged.request });
    const event = releaseEvent(before, rollout);
    if (event) this.#tell(event);

    const working = this.#workingSpec(scene, newest, rollout);
    const serving = pods.filter((pod) => Boolean(pod.isNext) === (move !== undefined));
    const findings = this.tasks.look(rollout, settings, serving, now);
    const isLively = move !== undefined || (rollout.held === 'OnTrial' && rollout.trial?.startedAt);
    const times = [findings.reviewAt, provenAt, isLively ? now + REVIEW_MS : undefined];
    const reviewAt = Math.min(...times.map((time) => time ?? Infinity));
    return {
      ...findings,
      spec: working,
      rollout,
      newest,
      templates: this.kept.keep(workingHash(rollout), working, [
        rollout.fallbackHash,
        rollout.lastGoodHash,
      ]),
      address,
      move,
      needsOldPod: rollout.held === 'OnTrial' && this.#trial?.run.hasHadTask === true,
      reviewAt: reviewAt === Infinity ? undefined : reviewAt,
    };
  }

  /** `provenAt` is when a pod that runs now will have proven the newest template. */
  #plan(
    { spec, deployment, pods, hasReported, startFailure, isOnlyTrying }: ReleaseScene,
    { hash, templateHash, input }: Wanted,
    kept: string[],
    action: ReleaseAction | undefined,
  ): { planned: Rollout; provenAt?: number } {
    const before = this.#rollout;
    const current = pods.filter((pod) => pod.specHash === hash);
    const provenAt = Math.min(
      ...current.map((pod) => provesAt(pod, this.#fleet.reports.liveState(pod)?.phase)),
    );
    const hasRun = provenAt <= this.#context.clock.now();
    const isDeployed = deployment?.specHash === hash;
    const isFailing = startFailure?.specHash === hash;
    const start = advanceRollout(before, {
      templateHash,
      deployed: deployment && (isDeployed ? 'present' : 'earlier'),
      hasRun: hasRun || (!before && hasReported),
      isFailing,
      hasUncheckedBroker: hasProbe(spec) && !configuresWorkers(input.broker),
    });
    const lacksPods = isDeployed && (deployment.failure ?? startFailure)?.reason;
    const cannotStart =
      (isFailing && !startFailure.isUsual && !startFailure.awaitsNode) ||
      lacksPods === 'PodsRefused' ||
      lacksPods === 'PodsMissing';
    const planned = planRelease(before, start, {
      kept,
      onRegression: (spec.rollout ?? DEFAULT_ROLLOUT).onRegression,
      cannotStart:
        cannotStart && !isOnlyTrying && before?.templateHash === templateHash && allowsSurge(spec),
      action,
    });
    return { planned, provenAt: hasRun || provenAt === Infinity ? undefined : provenAt };
  }

  #tryOut(
    { resource, spec, pods }: ReleaseScene,
    newest: Wanted,
    rollout: Rollout,
    isMoving: boolean,
  ): Rollout {
    // A move needs the second Deployment, so a trial begins anew after it.
    if (rollout.held !== 'OnTrial' || isMoving) {
      this.#trial = undefined;
      return rollout.held === 'OnTrial' ? { ...rollout, trial: undefined } : rollout;
    }
    if (this.#trial?.of !== rollout.templateHash) {
      const run = new TrialRun(this.#context, this.#fleet, rollout.trial);
      this.#trial = { of: rollout.templateHash, run };
    }
    const { brokers, poolQueues } = this.#fleet;
    const broker = brokers.broker(brokerKeyOf(resource));
    const trial = this.#trial.run.review({
      spec: spec.rollout ?? DEFAULT_ROLLOUT,
      specHash: newest.hash,
      hasStarted:
        pods.some((pod) => pod.trialPod && pod.specHash === newest.hash) &&
        rollout.state === 'Proven',
      pods,
      podsGetLikeTasks: !poolQueues
        .of(this.#key)
        ?.taskQueues.some((queue) => broker && assignsTasks(broker.abilities, queue)),
      usualSeconds: (task) => this.tasks.usualSeconds(rollout, task),
    });
    return { ...rollout, trial };
  }

  #workingSpec(
    { spec, pods }: ReleaseScene,
    { hash }: Wanted,
    { held, fallbackHash }: Rollout,
  ): PoolSpec {
    if (!held) return spec;
    const working = this.kept.specWith(spec, fallbackHash);
    const isUrgent =
      held === 'RolledBack' && pods.some((pod) => pod.specHash === hash && !pod.isNext);
    return isUrgent && allowsSurge(spec) ? { ...working, strategy: ALL_AT_ONCE } : working;
  }

  #tell(event: KubeEvent): void {
    const { caches, events } = this.#context;
    const resource = caches.pools.get(this.#key);
    if (resource) events.record(caches.pools.type, resource, event);
  }
}
