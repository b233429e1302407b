import { hasProbe } from '../../../api/pool.ts';
import {
  readDeployment,
  type Deployment,
  type RawDeployment,
} from '../../../fleet/cache/deployment.ts';
import { hashOf } from '../../../json/json.ts';
import { DEPLOYMENTS } from '../../../kube/types.ts';
import { buildNextDeployment } from '../../../manifests/next-deployment.ts';
import type { PoolIdentity } from '../../../manifests/pool-input.ts';
import type { Context } from '../../context.ts';
import type { Wanted } from '../knowledge.ts';
import { belongsTo, guarded } from '../ownership.ts';
import { ProbeConfigMaps } from '../probe-config-maps.ts';
import type { Release } from '../workload.ts';
import { Write } from '../writes.ts';

export interface NextPods {
  wanted: Wanted;
  replicas: number;
  /** Another number replaces the pod. */
  trialPod?: number;
}

/** A pool's second Deployment, which exists only while its first must keep an earlier template. */
export class NextDeployment {
  readonly write: Write;
  readonly removal: Write;
  readonly #context: Context;
  readonly #pool: PoolIdentity;
  readonly #release: Release;
  readonly #probes: ProbeConfigMaps;
  #applied?: { wanted: string; stored: string };

  constructor(context: Context, release: Release, pool: PoolIdentity) {
    this.#context = context;
    this.#pool = pool;
    this.#release = release;
    this.#probes = new ProbeConfigMaps(context, pool, release.probe);
    this.write = new Write(context, pool, 'second Deployment', 5000);
    this.removal = new Write(context, pool, 'removal of the second Deployment');
  }

  async apply(
    { wanted: { input, hash }, replicas, trialPod }: NextPods,
    live?: Deployment,
  ): Promise<void> {
    const { caches, client } = this.#context;
    const { runtime } = this.#release;
    const { commonMetadata } = input.spec;
    const wanted = hashOf([hash, replicas, trialPod, commonMetadata]);
    this.removal.forget();
    await this.write.attempt(wanted, async () => {
      if (hasProbe(input.spec)) await this.#probes.ensure(runtime.probe.hash, commonMetadata);
      if (this.#applied?.wanted === wanted && this.#applied.stored === versionOf(live)) return;
      const manifest = buildNextDeployment(input, runtime, replicas, trialPod);
      const ours = live && belongsTo(this.#pool, live) ? live : undefined;
      const written = await client.apply<RawDeployment>(DEPLOYMENTS, guarded(manifest, ours));
      caches.deployments.remember(written);
      this.#applied = { wanted, stored: versionOf(readDeployment(written)) };
    });
  }

  /** Its pods drain like any others. */
  async remove(live: Deployment | undefined): Promise<void> {
    this.write.forget();
    if (!live || !belongsTo(this.#pool, live)) return this.removal.forget();
    const { client } = this.#context;
    await this.removal.attempt('', async () => {
      // First, so that its pods go even where the operator may delete no Deployment.
      const patch = { metadata: { uid: live.metadata.uid }, spec: { replicas: 0 } };
      if (live.replicas > 0)
        await client.mergePatch(DEPLOYMENTS, live.metadata, patch, { subresource: 'scale' });
      await client.delete(DEPLOYMENTS, live);
    });
  }
}

function versionOf(deployment: Deployment | undefined): string {
  return `${deployment?.replicas} ${deployment?.fingerprint}`;
}
