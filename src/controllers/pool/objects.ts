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
    this.#budget = new DisruptionBudget(context, pool);
  }

  /** The delay until a write that failed is due again. */
  get retryInMs(): number | undefined {
    const writers = [this.#queuesFile, this.#scaler, this.#workload, this.#budget];
    const writes = [...writers.map(({ write }) => write), this.#workload.cleanUp];
    const delays = writes.flatMap(({ retryInMs }) => retryInMs ?? []);
    return delays.length > 0 ? Math.min(...delays) : undefined;
  }

  /** When a pool that waits for its upgrade may get a turn. */
  get reviewAt(): number | undefined {
    return this.#workload.upgrade.reviewAt;
  }

  /** Of the writes that the pool can work without. */
  get warnings(): Warning[] {
    const { failure } = this.#workload.cleanUp;
    const message = `An unused ConfigMap cannot be deleted: ${failure?.message}`;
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
    const { key, spec, wanted, pods, directives, shape, followed } = observed;
    // Before any pod starts, so that it never takes from a paused queue.
    await this.#queuesFile.apply(directives, spec, shape.taskQueues);
    // The size goes next: tasks may be waiting for it.
    const live = (await this.#resize(observed, decision)) ?? observed.deployment;
    if (wanted && !(live && awaitedQueue(observed)))
      await this.#workload.apply({ ...wanted, record: followed?.record }, live, decision.replicas);
    else for (const write of [this.#workload.write, this.#workload.cleanUp]) write.forget();
    const refreshDelayMs = await this.#queuesFile.refresh(pods);
    const deployment = this.#context.caches.deployments.get(key);
    // Without its template, the labels of its pods are not known.
    if (deployment && (!followed || followed.template))
      await this.#budget.apply(spec, deployment.replicas);
    else this.#budget.write.forget();
    return { deployment, refreshDelayMs };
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
    return {
      templateFailure: write.failure,
      sizeFailure: this.#scaler.write.failure,
      isDeployed: write.retryInMs === undefined || isAsGoodAsWritten(),
      upgrade: upgrade.state,
    };
  }

  async #resize(
    { resource, deployment, pods }: Observed,
    { replicas, reason }: Decision,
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
