import type { CommonMetadata } from '../api/common-metadata.ts';
import { GROUP } from '../api/names.ts';
import { canonicalJson, hashOf } from '../json/json.ts';
import {
  ownedMetadata,
  type OwnedMetadata,
  type PoolIdentity,
  type Runtime,
} from './pool-input.ts';

/** The probe's source, by path. */
export type ProbeFiles = Record<string, string>;

const PACKAGE = 'celery_operator_probe/';
const LOADERS = [`${PACKAGE}__init__.py`, `${PACKAGE}packed.py`];

/**
 * Puts the modules into one file, which packed.py imports them from. Each file is an entry in every
 * pod's spec, which the API server then carries through each change, and a write for the kubelet.
 */
export function packProbe(files: ProbeFiles): ProbeFiles {
  const loose: ProbeFiles = {};
  const modules: ProbeFiles = {};
  for (const [path, text] of Object.entries(files)) {
    if (path.startsWith(PACKAGE) && !LOADERS.includes(path))
      modules[path.slice(PACKAGE.length)] = text;
    else loose[path] = text;
  }
  return { ...loose, [`${PACKAGE}modules.json`]: canonicalJson(modules) };
}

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
