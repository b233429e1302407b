import type { KubeObject } from '../../../rig/kube/client.ts';
import { waitFor } from '../../../rig/wait.ts';
import { poolManifest } from '../../support/cluster/pool.ts';
import type { Namespace } from '../../support/kube/namespace.ts';
import { IdleSidecars } from './sidecars.ts';

const PODS_PER_WARM_POOL = 2;
const AT_ONCE = 8;
export const PATIENTLY = { timeoutMs: 300_000, intervalMs: 500 };

/**
 * Pools with a queue each, of the same name. Every other pool keeps two idle pods and the rest are
 * at zero, so there are as many sidecars as pools. It plays the ReplicaSet and the kubelet.
 */
export class Fleet {
  readonly names: string[] = [];
  readonly #namespace: Namespace;
  readonly #sidecars = new IdleSidecars();
  readonly #deployments = new Map<string, KubeObject>();
  readonly #wokenAt = new Map<string, number>();
  readonly #stop = new AbortController();

  constructor(namespace: Namespace) {
    this.#namespace = namespace;
  }

  get cold(): string[] {
    return this.names.filter((_, i) => i % 2 === 1);
  }

  async watch(): Promise<void> {
    const { kube, path } = this.#namespace;
    await kube.watch(path('Deployment'), this.#stop.signal, (deployment) => {
      const { name } = deployment.metadata;
      this.#deployments.set(name, deployment);
      if (deployment.spec.replicas === 0) this.#wokenAt.delete(name);
      else if (!this.#wokenAt.has(name)) this.#wokenAt.set(name, performance.now());
    });
  }

  async growTo(count: number): Promise<void> {
    const added = Array.from({ length: count }, (_, i) => i).slice(this.names.length);
    const warm = added.filter((i) => i % 2 === 0).map((i) => `pool-${i}`);
    this.names.push(...added.map((i) => `pool-${i}`));
    await inParallel(added, async (i) => {
      const name = `pool-${i}`;
      const scaling = { minReplicas: i % 2 === 0 ? PODS_PER_WARM_POOL : 0, scaleDownAfter: '2s' };
      const pool = { name, queues: [name], scaling, worker: { concurrency: 4 } };
      await insist(() => this.#namespace.apply(poolManifest(pool, 'redis://127.0.0.1/unused')));
    });
    await waitFor('the Deployments', () => this.#deployments.size === count, PATIENTLY);
    await inParallel(warm, async (name) => {
      for (let i = 0; i < PODS_PER_WARM_POOL; i++) await this.#startPod(name, `${name}-${i}`);
    });
    const pods = PODS_PER_WARM_POOL * (count - this.cold.length);
    await waitFor('every sidecar to be watched', () => this.#sidecars.watched === pods, PATIENTLY);
  }

  /** When, by `performance.now`, the pool's Deployment was seen to leave zero. */
  waitForWake(name: string): Promise<number> {
    return waitFor(`${name} to wake`, () => this.#wokenAt.get(name), { intervalMs: 20 });
  }

  async waitForRest(): Promise<void> {
    const atZero = () => this.cold.every((name) => !this.#wokenAt.has(name));
    await waitFor('the woken pools to be back at zero', atZero, PATIENTLY);
  }

  dispose(): void {
    this.#stop.abort();
    this.#sidecars.close();
  }

  async #startPod(pool: string, name: string): Promise<void> {
    const { metadata, spec } = structuredClone(this.#deployments.get(pool).spec.template);
    spec.initContainers[0].ports[0].containerPort = await this.#sidecars.add(pool);
    await insist(() =>
      this.#namespace.apply({ kind: 'Pod', metadata: { ...metadata, name }, spec }),
    );
    const conditions = [{ type: 'Ready', status: 'True' }];
    const status = { phase: 'Running', podIP: '127.0.0.1', conditions };
    await insist(() => this.#namespace.patchStatus('Pod', name, status));
  }
}

/** An API server under this many writes drops a connection now and then. */
function insist(write: () => Promise<unknown>): Promise<unknown> {
  return waitFor('the API server to take a write', write, { intervalMs: 1000, timeoutMs: 90_000 });
}

async function inParallel<T>(items: T[], act: (item: T) => Promise<void>): Promise<void> {
  const left = items.values();
  const work = async () => {
    for (const item of left) await act(item);
  };
  await Promise.all(Array.from({ length: AT_ONCE }, work));
}
