import type { CommonMetadata } from '../../api/common-metadata.ts';
import { hashOf } from '../../json/json.ts';
import { CONFIG_MAPS, keyOf, type KubeObject } from '../../kube/types.ts';
import type { PoolIdentity } from '../../manifests/pool-input.ts';
import {
  buildProbeConfigMap,
  COMMON_METADATA_ANNOTATION,
  probeConfigMapName,
  type ProbeContents,
} from '../../manifests/probe-config-map.ts';
import type { Context } from '../context.ts';
import { belongsTo } from './ownership.ts';
import { recordRevertedEdit } from './reverted-edits.ts';

/** One pool's ConfigMaps with the probe: that of its template, and those that old pods still use. */
export class ProbeConfigMaps {
  readonly #context: Context;
  readonly #pool: PoolIdentity;
  readonly #latest: ProbeContents;
  #ensured?: { wanted: string; version: string };

  constructor(context: Context, pool: PoolIdentity, latest: ProbeContents) {
    this.#context = context;
    this.#pool = pool;
    this.#latest = latest;
  }

  find(hash: string): KubeObject | undefined {
    const name = probeConfigMapName(this.#pool, hash);
    return this.#context.caches.configMaps.get(keyOf({ ...this.#pool, name }));
  }

  async ensure(hash: string, common: CommonMetadata | undefined): Promise<void> {
    const { caches, client } = this.#context;
    const cached = this.find(hash);
    const wanted = hashOf([hash, common]);
    const before = this.#ensured?.wanted === wanted ? this.#ensured : undefined;
    if (
      cached &&
      (before?.version === cached.metadata.resourceVersion || this.#isRight(cached, common))
    ) {
      this.#ensured = { wanted, version: cached.metadata.resourceVersion };
      return;
    }
    // An earlier release's probe is no longer at hand, except in the ConfigMap itself.
    const stored = cached && (await client.get<ProbeContents>(CONFIG_MAPS, cached.metadata));
    if (cached && !stored)
      throw new Error(`ConfigMap ${cached.metadata.name} has just been deleted`);
    const written = await client.apply<KubeObject>(
      CONFIG_MAPS,
      buildProbeConfigMap(this.#pool, common, stored ?? this.#latest, hash),
    );
    caches.configMaps.remember(written);
    this.#ensured = { wanted, version: written.metadata.resourceVersion };
    if (before) recordRevertedEdit(this.#context, this.#pool, `ConfigMap ${written.metadata.name}`);
  }

  /** `nextHash` is that of the pool's second Deployment. */
  async deleteUnused(currentHash: string | undefined, nextHash?: string): Promise<void> {
    const { caches, client } = this.#context;
    if (currentHash === undefined) this.#ensured = undefined;
    const current = [currentHash, nextHash].map(
      (hash) => hash && probeConfigMapName(this.#pool, hash),
    );
    const pods = caches.pods.inGroup(keyOf(this.#pool));
    for (const configMap of caches.configMaps.inGroup(keyOf(this.#pool))) {
      const { name } = configMap.metadata;
      const isProbe = name.startsWith(probeConfigMapName(this.#pool, ''));
      const inUse = current.includes(name) || pods.some((pod) => pod.probeConfigMap === name);
      if (isProbe && !inUse && belongsTo(this.#pool, configMap)) {
        await client.delete(CONFIG_MAPS, configMap);
      }
    }
  }

  #isRight({ metadata }: KubeObject, common: CommonMetadata | undefined): boolean {
    const hasAll = (field: 'labels' | 'annotations'): boolean =>
      Object.entries(common?.[field] ?? {}).every(
        ([key, value]) => metadata[field]?.[key] === value,
      );
    return (
      metadata.ownerReferences?.some(({ uid }) => uid === this.#pool.uid) === true &&
      metadata.annotations?.[COMMON_METADATA_ANNOTATION] === (common && hashOf(common)) &&
      hasAll('labels') &&
      hasAll('annotations')
    );
  }
}
