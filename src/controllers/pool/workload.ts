import { hasProbe } from '../../api/pool.ts';
import {
  readDeployment,
  type Deployment,
  type RawDeployment,
} from '../../fleet/cache/deployment.ts';
import { canonicalJson, hashOf } from '../../json/json.ts';
import { isRefusal } from '../../kube/errors.ts';
import { CONFIG_MAPS, DEPLOYMENTS, keyOf } from '../../kube/types.ts';
import { buildDeployment, type DeploymentManifest } from '../../manifests/deployment.ts';
import type { PoolIdentity, PoolInput, Runtime } from '../../manifests/pool-input.ts';
import {
  buildProbeConfigMap,
  probeConfigMapName,
  type ProbeFiles,
} from '../../manifests/probe-config-map.ts';
import { messageOf } from '../../support/errors.ts';
import type { Context } from '../context.ts';
import { hasForeignFields } from './foreign-fields.ts';
import { belongsTo, guarded } from './ownership.ts';
import { chooseRuntime, RUNTIME_ANNOTATION, type RuntimePin } from './runtime-pin.ts';

/** The probe and sidecar of this release. */
export interface Release {
  runtime: Runtime;
  probeFiles: ProbeFiles;
}

/** A refusal may come from a policy or a quota, which can change with no change to the pool. */
export const REFUSAL_RETRY_MS = 30_000;

/** One pool's Deployment and probe ConfigMap. It writes only what has changed. */
export class Workload {
  readonly #context: Context;
  readonly #release: Release;
  readonly #pool: PoolIdentity;
  #applied?: { wanted: string; fingerprint: string };
  #refused?: { wanted: string; at: number; message: string };

  constructor(context: Context, release: Release, pool: PoolIdentity) {
    this.#context = context;
    this.#release = release;
    this.#pool = pool;
  }

  /** The Deployment of the pool's name, whoever owns it. */
  async find(): Promise<Deployment | undefined> {
    const { caches, client } = this.#context;
    const cached = caches.deployments.get(keyOf(this.#pool));
    if (cached) return cached;
    // The cache holds only what has our label.
    const stored = await client.get<RawDeployment>(DEPLOYMENTS, this.#pool);
    return stored && readDeployment(stored);
  }

  /** Changes the size alone, which still works while the pool's template is refused. */
  async resize(live: Deployment, replicas: number): Promise<Deployment> {
    const { caches, client } = this.#context;
    const patch = { metadata: { uid: live.metadata.uid }, spec: { replicas } };
    const written = await client.mergePatch<RawDeployment>(DEPLOYMENTS, this.#pool, patch);
    caches.deployments.remember(written);
    return readDeployment(written);
  }

  /** Brings both objects into line. Resolves to the API server's reason if it refuses them. */
  async apply(
    input: PoolInput,
    specHash: string,
    live: Deployment | undefined,
    replicas: number,
  ): Promise<string | undefined> {
    const { clock } = this.#context;
    const probed = hasProbe(input.spec);
    const pin = chooseRuntime(live, specHash, this.#release.runtime, ({ probe }) => {
      return probe.hash === this.#release.runtime.probe.hash || this.#hasProbeConfigMap(probe.hash);
    });
    const wanted = hashOf([pin, input.spec.strategy]);
    const refused = this.#refused?.wanted === wanted ? this.#refused : undefined;
    if (refused && clock.monotonic() - refused.at < REFUSAL_RETRY_MS) return refused.message;

    try {
      if (probed) await this.#ensureProbe(pin.runtime.probe.hash);
      if (this.#applied?.wanted !== wanted || this.#applied.fingerprint !== live?.fingerprint) {
        const written = await this.#applyDeployment(this.#build(input, pin, replicas), live);
        this.#applied = { wanted, fingerprint: readDeployment(written).fingerprint };
      }
    } catch (error) {
      if (!isRefusal(error) && !(error instanceof TemplateError)) throw error;
      this.#refused = { wanted, at: clock.monotonic(), message: error.message };
      return error.message;
    }
    this.#refused = undefined;
    await this.#deleteUnusedProbes(probed ? pin.runtime.probe.hash : undefined);
    return undefined;
  }

  #build(input: PoolInput, pin: RuntimePin, replicas: number): DeploymentManifest {
    try {
      const manifest = buildDeployment(input, pin.runtime, replicas);
      manifest.metadata.annotations = { [RUNTIME_ANNOTATION]: canonicalJson(pin) };
      return manifest;
    } catch (error) {
      throw new TemplateError(`a field has the wrong type (${messageOf(error)})`);
    }
  }

  async #applyDeployment(
    manifest: DeploymentManifest,
    live: Deployment | undefined,
  ): Promise<RawDeployment> {
    const { caches, client } = this.#context;
    let written = await client.apply<RawDeployment>(DEPLOYMENTS, guarded(manifest, live));
    if (hasForeignFields(written)) {
      const { template } = manifest.spec;
      const annotations = written.spec?.template.metadata?.annotations;
      const metadata = { ...template.metadata, annotations };
      const spec = { ...manifest.spec, template: { ...template, metadata } };
      written = await client.replace(DEPLOYMENTS, { ...written, spec } as RawDeployment);
    }
    caches.deployments.remember(written);
    return written;
  }

  #hasProbeConfigMap(hash: string): boolean {
    const name = probeConfigMapName(this.#pool, hash);
    return this.#context.caches.configMaps.get(keyOf({ ...this.#pool, name })) !== undefined;
  }

  async #ensureProbe(hash: string): Promise<void> {
    const { caches, client } = this.#context;
    const name = probeConfigMapName(this.#pool, hash);
    const cached = caches.configMaps.get(keyOf({ ...this.#pool, name }));
    if (cached?.metadata.ownerReferences?.some(({ uid }) => uid === this.#pool.uid)) return;
    // An earlier release's probe can only be adopted, since its text is no longer at hand.
    const manifest = buildProbeConfigMap(this.#pool, this.#release.probeFiles, hash);
    const { labels, ownerReferences } = manifest.metadata;
    caches.configMaps.remember(
      cached
        ? await client.mergePatch(CONFIG_MAPS, cached.metadata, {
            metadata: { labels, ownerReferences },
          })
        : await client.apply(CONFIG_MAPS, manifest),
    );
  }

  async #deleteUnusedProbes(currentHash: string | undefined): Promise<void> {
    const { caches, client } = this.#context;
    const current = currentHash && probeConfigMapName(this.#pool, currentHash);
    const pods = caches.pods.inGroup(keyOf(this.#pool));
    for (const configMap of caches.configMaps.inGroup(keyOf(this.#pool))) {
      const { name } = configMap.metadata;
      const isProbe = name.startsWith(probeConfigMapName(this.#pool, ''));
      const inUse = name === current || pods.some((pod) => pod.probeConfigMap === name);
      if (isProbe && !inUse && belongsTo(this.#pool, configMap)) {
        await client.delete(CONFIG_MAPS, configMap);
      }
    }
  }
}

/** The template is not even the right shape to add to, such as a string where a list belongs. */
class TemplateError extends Error {}
