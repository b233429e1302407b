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
import type { ProbeContents } from '../../manifests/probe-config-map.ts';
import { messageOf } from '../../support/errors.ts';
import type { Context } from '../context.ts';
import { guarded } from './ownership.ts';
import { ProbeConfigMaps } from './probe-config-maps.ts';
import { recordRevertedEdit } from './reverted-edits.ts';
import { chooseRuntime, readPin, RUNTIME_ANNOTATION, type RuntimePin } from './runtime-pin.ts';
import type { UpgradeTurns } from './upgrade-turns.ts';
import { PoolUpgrade, type UpgradeStep } from './upgrade.ts';
import { Unwritable, Write } from './writes.ts';

/** The probe and sidecar of this release. */
export interface Release {
  runtime: Runtime;
  probe: ProbeContents;
}

interface Wanted {
  input: PoolInput;
  hash: string;
  /** Of the Deployment. */
  annotations: Record<string, string | undefined>;
  /** The pool has a second Deployment, with the latest probe. */
  hasNext: boolean;
}

/** One pool's Deployment, with the probe that it mounts. It writes only what has changed. */
export class Workload {
  readonly write: Write;
  readonly cleanUp: Write;
  readonly upgrade: PoolUpgrade;
  readonly #context: Context;
  readonly #latest: Runtime;
  readonly #pool: PoolIdentity;
  readonly #probes: ProbeConfigMaps;
  #applied?: { wanted: string; fingerprint: string };
  #hasProbeFiles = true;

  constructor(context: Context, release: Release, turns: UpgradeTurns, pool: PoolIdentity) {
    this.#context = context;
    this.#latest = release.runtime;
    this.#pool = pool;
    this.#probes = new ProbeConfigMaps(context, pool, release.probe);
    this.write = new Write(context, pool, 'Deployment');
    this.cleanUp = new Write(context, pool, 'unused ConfigMaps');
    this.upgrade = new PoolUpgrade(context, turns, pool);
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
  async apply(wanted: Wanted, live: Deployment | undefined, replicas: number): Promise<void> {
    const pods = { specHash: wanted.hash, hasProbe: hasProbe(wanted.input.spec) };
    const { pin, outdated } = chooseRuntime(live, pods, this.#latest, ({ probe }) => {
      return probe.hash === this.#latest.probe.hash || this.#probes.find(probe.hash) !== undefined;
    });
    const applied = await this.upgrade.step(live, outdated !== undefined, (step) =>
      this.#attempt(wanted, outdated && step.waits ? outdated : pin, step, live, replicas),
    );
    const mounted = applied ?? (live && readPin(live)) ?? pin;
    const probeHash = pods.hasProbe ? mounted.runtime.probe.hash : undefined;
    this.#hasProbeFiles = !probeHash || this.#probes.find(probeHash) !== undefined;
    const nextHash = wanted.hasNext ? this.#latest.probe.hash : undefined;
    if (applied)
      await this.cleanUp.attempt('', () => this.#probes.deleteUnused(probeHash, nextHash));
    else this.cleanUp.forget();
  }

  /** Resolves to the pin, once the Deployment has it. */
  #attempt(
    { input, hash, annotations: records }: Wanted,
    pin: RuntimePin,
    { waits, annotations }: UpgradeStep,
    live: Deployment | undefined,
    replicas: number,
  ): Promise<RuntimePin | undefined> {
    const { strategy, commonMetadata } = input.spec;
    // Not the turn's time, which is new at each attempt and would end the backoff.
    const wanted = hashOf([pin, strategy, commonMetadata, records, Object.keys(annotations)]);
    return this.write.attempt(wanted, async () => {
      if (hasProbe(input.spec)) await this.#probes.ensure(pin.runtime.probe.hash, commonMetadata);
      const isAsWanted = this.#applied?.wanted === wanted;
      if (isAsWanted && this.#applied?.fingerprint === live?.fingerprint) return pin;

      const built = this.#build(input, pin.runtime, live?.replicas ?? replicas, {
        ...annotations,
        [RUNTIME_ANNOTATION]: canonicalJson(pin),
        ...Object.fromEntries(
          Object.entries(records).flatMap(([name, value]) =>
            value === undefined ? [] : [[name, value]],
          ),
        ),
      });
      const manifest = waits ? await this.#withStoredTemplate(built) : built;
      const { fingerprint } = await this.#applyDeployment(manifest, live);
      this.#applied = { wanted, fingerprint };
      // An edit that only takes something away leaves no manager behind.
      if (fingerprint !== live?.fingerprint && (isAsWanted || live?.foreignEdits.length)) {
        const object = `Deployment ${this.#pool.name}`;
        recordRevertedEdit(
          this.#context,
          this.#pool,
          object,
          live?.foreignEdits,
          live !== undefined && live.specHash !== hash,
        );
      }
      return pin;
    });
  }

  #build(
    input: PoolInput,
    runtime: Runtime,
    replicas: number,
    annotations: Record<string, string>,
  ): DeploymentManifest {
    try {
      const manifest = buildDeployment(input, runtime, replicas);
      manifest.metadata.annotations = { ...manifest.metadata.annotations, ...annotations };
      return manifest;
    } catch (error) {
      throw new Unwritable(`a field has the wrong type (${messageOf(error)})`);
    }
  }

  /** The write fails with 409 if the template has changed since, as by a restart. */
  async #withStoredTemplate(manifest: DeploymentManifest): Promise<DeploymentManifest> {
    const stored = await this.#context.client.get<RawDeployment>(DEPLOYMENTS, this.#pool);
    if (!stored?.spec) throw new Error(`Deployment ${this.#pool.name} has just been deleted`);
    const metadata = { ...manifest.metadata, resourceVersion: stored.metadata.resourceVersion };
    const template = stored.spec.template as V1DeploymentSpec['template'];
    return { ...manifest, metadata, spec: { ...manifest.spec, template } };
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
