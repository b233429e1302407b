import type { CommonMetadata } from '../api/common-metadata.ts';
import { GROUP } from '../api/names.ts';
import { hashOf } from '../json/json.ts';
import {
  ownedMetadata,
  type OwnedMetadata,
  type PoolIdentity,
  type Runtime,
} from './pool-input.ts';

/** The probe's source, by path. */
export type ProbeFiles = Record<string, string>;

export function probeVersion(files: ProbeFiles): Runtime['probe'] {
  return { hash: hashOf(files), paths: Object.keys(files).toSorted() };
}

export function probeConfigMapName(pool: PoolIdentity, hash: string): string {
  return `${pool.name}-probe-${hash}`;
}

/** A ConfigMap's keys cannot hold a slash. */
export function probeKey(path: string): string {
  return path.replaceAll('/', '.');
}

export function probeData(files: ProbeFiles): Record<string, string> {
  return Object.fromEntries(Object.entries(files).map(([path, text]) => [probeKey(path), text]));
}

/** Shows which commonMetadata the ConfigMap was written with, so that it is not sent at each start. */
export const COMMON_METADATA_ANNOTATION = `${GROUP}/common-metadata`;

export function buildProbeConfigMap(
  pool: PoolIdentity,
  common: CommonMetadata | undefined,
  data: Record<string, string>,
  hash: string,
): { metadata: OwnedMetadata } & Record<string, unknown> {
  const metadata = ownedMetadata(pool, common, probeConfigMapName(pool, hash));
  if (common) {
    metadata.annotations = {
      ...metadata.annotations,
      [COMMON_METADATA_ANNOTATION]: hashOf(common),
    };
  }
  return {
    apiVersion: 'v1',
    kind: 'ConfigMap',
    metadata,
    // The kubelet does not watch an immutable ConfigMap, and running workers never see it change.
    immutable: true,
    data,
  };
}
