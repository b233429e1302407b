import {
  readDeployment,
  type Deployment,
  type RawDeployment,
} from '../../fleet/cache/deployment.ts';
import { DEPLOYMENTS } from '../../kube/types.ts';
import type { PoolIdentity } from '../../manifests/pool-input.ts';
import type { Context } from '../context.ts';
import { recordRevertedEdit } from './reverted-edits.ts';
import { Write } from './writes.ts';

/** Tasks may be waiting for the write. */
const LONGEST_RETRY_MS = 5000;

/** Sets the size of one pool's Deployment, and nothing else of it. */
export class Scaler {
  readonly write: Write;
  readonly #context: Context;
  readonly #pool: PoolIdentity;
  /** The last size that was both wanted and stored. */
  #agreed?: number;

  constructor(context: Context, pool: PoolIdentity) {
    this.#context = context;
    this.#pool = pool;
    this.write = new Write(context, pool, 'size', LONGEST_RETRY_MS);
  }

  /** Resolves to the Deployment if it has changed. `prepare` runs before each attempt. */
  async resize(
    live: Deployment | undefined,
    replicas: number,
    prepare: () => Promise<void>,
  ): Promise<Deployment | undefined> {
    if (!live || live.replicas === replicas) {
      this.write.forget();
      this.#agreed = live?.replicas;
      return undefined;
    }
    const wasEdited = this.#agreed !== undefined && this.#agreed !== live.replicas;
    const resized = await this.write.attempt('', async () => {
      await prepare();
      return this.#patch(live, replicas);
    });
    // A write that failed may have been stored all the same.
    this.#agreed = resized?.replicas;
    if (resized && wasEdited) {
      recordRevertedEdit(this.#context, this.#pool, `Deployment ${this.#pool.name}`, [
        'spec.replicas',
      ]);
    }
    return resized;
  }

  /** Through the subresource, as an HPA does: policies on Deployments do not apply to it. */
  async #patch(live: Deployment, replicas: number): Promise<Deployment> {
    const { caches, client } = this.#context;
    const patch = { metadata: { uid: live.metadata.uid }, spec: { replicas } };
    await client.mergePatch(DEPLOYMENTS, this.#pool, patch, { subresource: 'scale' });
    // The answer is only a Scale, and the next visit must not find the old size.
    const stored = await client.get<RawDeployment>(DEPLOYMENTS, this.#pool);
    if (!stored) return { ...live, replicas };
    caches.deployments.remember(stored);
    return readDeployment(stored);
  }
}
