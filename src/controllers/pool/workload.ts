import type { V1DeploymentSpec } from '@kubernetes/client-node';
import { hasProbe } from '../../api/pool.ts';
import {
  readDeployment,
  type Deployment,
  type RawDeployment,
} from '../../fleet/cache/deployment.ts';
import { RELOADER_PREFIX } from '../../fleet/cache/foreign-edits.ts';
import { canonicalJson, hashOf } from '../../json/json.ts';
import { DEPLOYMENTS, keyOf } from '../../kube/types.ts';
import { buildDeployment, type DeploymentManifest } from '../../manifests/deployment.ts';
import type { PoolIdentity, PoolInput, Runtime } from '../../manifests/pool-input.ts';
import type { ProbeFiles } from '../../manifests/probe-config-map.ts';
import { messageOf } from '../../support/errors.ts';
import type { Context } from '../context.ts';
import { guarded } from './ownership.ts';
import { ProbeConfigMaps } from './probe-config-maps.ts';
import { recordRevertedEdit } from './reverted-edits.ts';
import { chooseRuntime, RUNTIME_ANNOTATION, type RuntimePin } from './runtime-pin.ts';
import { TEMPLATE_ANNOTATION } from './source/last-template.ts';
import { Unwritable, Write } from './writes.ts';

/** The probe and sidecar of this release. */
export interface Release {
  runtime: Runtime;
  probeFiles: ProbeFiles;
}

/** One pool's Deployment, with the probe that it mounts. It writes only what has changed. */
export class Workload {
  readonly write: Write;
  readonly cleanUp: Write;
  readonly #context: Context;
  readonly #latest: Runtime;
  readonly #pool: PoolIdentity;
  readonly #probes: ProbeConfigMaps;
  #applied?: { wanted: string; fingerprint: string };
  #hasProbeFiles = true;

  constructor(context: Context, release: Release, pool: PoolIdentity) {
    this.#context = context;
    this.#latest = release.runtime;
    this.#pool = pool;
    this.#probes = new ProbeConfigMaps(context, pool, release.probeFiles);
    this.write = new Write(context, pool, 'Deployment');
    this.cleanUp = new Write(context, pool, 'unused ConfigMaps');
  }

  /** False while the ConfigMap that new pods mount is missing. */
  get hasProbeFiles(): boolean {
    return this.#hasProbeFiles;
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

  /** `replicas` is for a Deployment that has yet to be made. */
  async apply(
    { input, hash: specHash, record }: { input: PoolInput; hash: string; record?: string },
    live: Deployment | undefined,
    replicas: number,
  ): Promise<void> {
    const { strategy, commonMetadata } = input.spec;
    const pin = chooseRuntime(live, specHash, this.#latest, ({ probe }) => {
      return probe.hash === this.#latest.probe.hash || this.#probes.find(probe.hash) !== undefined;
    });
    const probeHash = hasProbe(input.spec) ? pin.runtime.probe.hash : undefined;
    const wanted = hashOf([pin, strategy, commonMetadata, record]);

    const isApplied = await this.write.attempt(wanted, async () => {
      if (probeHash) await this.#probes.ensure(probeHash, commonMetadata);
      const isAsWanted = this.#applied?.wanted === wanted;
      if (isAsWanted && this.#applied?.fingerprint === live?.fingerprint) return true;

      const manifest = this.#build(input, pin, record, live?.replicas ?? replicas);
      const { fingerprint } = await this.#applyDeployment(manifest, live);
      this.#applied = { wanted, fingerprint };
      // An edit that only takes something away leaves no manager behind.
      if (fingerprint !== live?.fingerprint && (isAsWanted || live?.foreignEdits.length)) {
        const object = `Deployment ${this.#pool.name}`;
        recordRevertedEdit(this.#context, this.#pool, object, live?.foreignEdits);
      }
      return true;
    });
    this.#hasProbeFiles = !probeHash || this.#probes.find(probeHash) !== undefined;
    if (isApplied) await this.cleanUp.attempt('', () => this.#probes.deleteUnused(probeHash));
    else this.cleanUp.forget();
  }

  #build(
    input: PoolInput,
    pin: RuntimePin,
    record: string | undefined,
    replicas: number,
  ): DeploymentManifest {
    try {
      const manifest = buildDeployment(input, pin.runtime, replicas);
      const { metadata } = manifest;
      metadata.annotations = {
        ...metadata.annotations,
        [RUNTIME_ANNOTATION]: canonicalJson(pin),
        ...(record !== undefined && { [TEMPLATE_ANNOTATION]: record }),
      };
      return manifest;
    } catch (error) {
      throw new Unwritable(`a field has the wrong type (${messageOf(error)})`);
    }
  }

  async #applyDeployment(
    manifest: DeploymentManifest,
    live: Deployment | undefined,
  ): Promise<Deployment> {
    const { caches, client } = this.#context;
    let written = await client.apply<RawDeployment>(DEPLOYMENTS, guarded(manifest, live));
    // Applying ours does not take away what someone else has added.
    if (readDeployment(written).foreignEdits.length > 0) {
      const spec = withRestarts(manifest.spec, written);
      written = await client.replace(DEPLOYMENTS, { ...written, spec } as RawDeployment);
    }
    caches.deployments.remember(written);
    return readDeployment(written);
  }
}

/** Our spec, with what `kubectl rollout restart` and reloaders have put into the stored one. */
function withRestarts(ours: V1DeploymentSpec, stored: RawDeployment): V1DeploymentSpec {
  const { template } = ours;
  const theirs = stored.spec?.template;
  const containers = (template.spec?.containers ?? []).map((container) => {
    const own = container.env ?? [];
    const added = (
      theirs?.spec?.containers.find(({ name }) => name === container.name)?.env ?? []
    ).filter(({ name }) => name.startsWith(RELOADER_PREFIX) && !own.some((v) => v.name === name));
    return added.length > 0 ? { ...container, env: [...own, ...added] } : container;
  });
  const metadata = { ...template.metadata, annotations: theirs?.metadata?.annotations };
  return { ...ours, template: { ...template, metadata, spec: { ...template.spec, containers } } };
}
