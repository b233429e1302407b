import { nextDeploymentOf } from '../../fleet/cache/caches.ts';
import type { Deployment } from '../../fleet/cache/deployment.ts';
import type { WorkerReports } from '../../fleet/workers/reports.ts';
import { hashOf } from '../../json/json.ts';
import { buildStrategy } from '../../manifests/deployment.ts';
import type { PoolIdentity } from '../../manifests/pool-input.ts';
import type { Warning } from '../../reasons/warning.ts';
import type { Decision } from '../../scaling/decide.ts';
import type { Context } from '../context.ts';
import { PodAnnotator } from './annotate-pods.ts';
import { awaitedQueue } from './blindness.ts';
import { DisruptionBudget } from './budget.ts';
import { markDeletionCosts } from './deletion-cost.ts';
import { QueuesFile } from './queues-file.ts';
import type { PoolSituation } from './readiness.ts';
import { ADDRESS_ANNOTATION } from './release/broker-move.ts';
import { TEMPLATES_ANNOTATION } from './release/kept-templates.ts';
import { NextDeployment } from './release/next-deployment.ts';
import { nextPods } from './release/next-pods.ts';
import { TEMPLATE_ANNOTATION } from './source/last-template.ts';
import { Scaler } from './scaler.ts';
import type { UpgradeTurns } from './upgrade-turns.ts';
import type { Applied, Observed } from './visit.ts';
import { Workload, type Release } from './workload.ts';

/** Everything that one pool writes to Kubernetes. No write that fails holds up another. */
export class PoolObjects {
  readonly #context: Context;
  readonly #reports: WorkerReports;
  readonly #annotator: PodAnnotator;
  readonly #queuesFile: QueuesFile;
  readonly #scaler: Scaler;
  readonly #workload: Workload;
  readonly #next: NextDeployment;
  readonly #budget: DisruptionBudget;

  constructor(
    context: Context,
    reports: WorkerReports,
    release: Release,
    turns: UpgradeTurns,
    pool: PoolIdentity,
  ) {
    this.#context = context;
    this.#reports = reports;
    this.#annotator = new PodAnnotator(context);
    this.#queuesFile = new QueuesFile(context, reports, pool, this.#annotator);
    this.#scaler = new Scaler(context, pool);
    this.#workload = new Workload(context, release, turns, pool);
    this.#next = new NextDeployment(context, release, pool);
    this.#budget = new DisruptionBudget(context, pool);
  }

  /** The delay until a write that failed is due again. */
  get retryInMs(): number | undefined {
    const writers = [this.#queuesFile, this.#scaler, this.#workload, this.#next, this.#budget];
    const writes = [
      ...writers.map(({ write }) => write),
      this.#workload.cleanUp,
      this.#next.removal,
    ];
    const delays = writes.flatMap(({ retryInMs }) => retryInMs ?? []);
    return delays.length > 0 ? Math.min(...delays) : undefined;
  }

  /** When a pool that waits for its upgrade may get a turn. */
  get reviewAt(): number | undefined {
    return this.#workload.upgrade.reviewAt;
  }

  /** Of the writes that the pool can work without. */
  get warnings(): Warning[] {
    const { failure: ofNext } = this.#next.removal;
    const failure = ofNext ?? this.#workload.cleanUp.failure;
    const message = `An unused ${ofNext ? 'Deployment' : 'ConfigMap'} cannot be deleted: ${failure?.message}`;
    return [
      ...this.#queuesFile.warnings,
      ...this.#budget.warnings,
      ...this.#annotator.warnings,
      ...(failure ? [{ reason: 'CleanUpFailed', message } as const] : []),
    ];
  }

  findDeployment(): Promise<Deployment | undefined> {
    return this.#workload.find();
  }

  async apply(observed: Observed, decision: Decision): Promise<Applied> {
    const { key, spec, pods, directives, shape, followed, release } = observed;
    const { caches } = this.#context;
    // Before any pod starts, so that it never takes from a paused queue. Two templates may differ in theirs.
    const anyQueue = release.rollout?.held && { queues: undefined };
    await this.#queuesFile.apply(directives, { ...spec, ...anyQueue }, shape.taskQueues);
    // The size goes next: tasks may be waiting for it.
    const { move } = release;
    const size = move ? { ...move, reason: `tasks may be left at ${move.from}` } : decision;
    const live = (await this.#resize(observed, size)) ?? observed.deployment;
    const nextReplicas = await this.#applyNext(observed, decision.replicas);
    const next = nextDeploymentOf(caches, key);
    await this.#applyTemplate(
      observed,
      live,
      decision.replicas,
      next !== undefined || nextReplicas > 0,
    );
    const refreshDelayMs = await this.#queuesFile.refresh(pods);
    const deployment = caches.deployments.get(key);
    // Without its template, the labels of its pods are not known.
    if (deployment && (!followed || followed.template))
      await this.#budget.apply(spec, deployment.replicas + nextReplicas);
    else this.#budget.write.forget();
    return { deployment, next, nextReplicas, refreshDelayMs };
  }

  /** How the writes stand that the pool cannot work without. */
  standing(
    { spec, wanted }: Observed,
    { deployment }: Applied,
  ): Pick<PoolSituation, 'templateFailure' | 'sizeFailure' | 'isDeployed' | 'upgrade'> {
    const { write, hasProbeFiles, upgrade } = this.#workload;
    const isAsGoodAsWritten = (): boolean =>
      hasProbeFiles &&
      deployment?.specHash === wanted?.hash &&
      deployment?.strategyHash === hashOf(buildStrategy(spec.strategy)) &&
      deployment.foreignEdits.length === 0;
    const { write: ofNext } = this.#next;
    return {
      templateFailure: write.failure ?? ofNext.failure,
      sizeFailure: this.#scaler.write.failure,
      isDeployed:
        (write.retryInMs === undefined || isAsGoodAsWritten()) && ofNext.retryInMs === undefined,
      upgrade: upgrade.state,
    };
  }

  async #applyTemplate(
    observed: Observed,
    live: Deployment | undefined,
    replicas: number,
    hasNext: boolean,
  ): Promise<void> {
    const { wanted, followed, release } = observed;
    if (!wanted || release.move || (live && awaitedQueue(observed.spec, observed.directives))) {
      for (const write of [this.#workload.write, this.#workload.cleanUp]) write.forget();
      return;
    }
    const annotations = {
      [TEMPLATE_ANNOTATION]: followed?.record,
      [TEMPLATES_ANNOTATION]: release.templates,
      [ADDRESS_ANNOTATION]: release.address ?? live?.metadata.annotations?.[ADDRESS_ANNOTATION],
    };
    await this.#workload.apply({ ...wanted, annotations, hasNext }, live, replicas);
  }

  /** Resolves to the size that the second Deployment should have. */
  async #applyNext(observed: Observed, replicas: number): Promise<number> {
    const { next, pods, directives } = observed;
    const wanted = nextPods(observed, replicas);
    if (wanted === undefined) {
      await this.#next.remove(next);
      return 0;
    }
    if (wanted === 'AsItIs' || awaitedQueue(wanted.wanted.input.spec, directives)) {
      this.#next.write.forget();
      return wanted === 'AsItIs' ? (next?.replicas ?? 0) : wanted.replicas;
    }
    if (wanted.replicas < (next?.replicas ?? 0))
      await markDeletionCosts(this.#annotator, this.#reports, pods);
    await this.#next.apply(wanted, next);
    return wanted.replicas;
  }

  async #resize(
    { resource, deployment, pods }: Observed,
    { replicas, reason }: Pick<Decision, 'replicas' | 'reason'>,
  ): Promise<Deployment | undefined> {
    const { events, caches } = this.#context;
    const before = deployment?.replicas ?? 0;
    const resized = await this.#scaler.resize(deployment, replicas, async () => {
      if (replicas < before && replicas > 0) {
        await markDeletionCosts(this.#annotator, this.#reports, pods);
      }
    });
    if (resized) {
      events.record(caches.pools.type, resource, {
        type: 'Normal',
        reason: replicas > before ? 'ScaledUp' : 'ScaledDown',
        message: `From ${before} to ${replicas}: ${reason}`,
      });
    }
    return resized;
  }
}
