import type { CommonMetadata } from '../api/common-metadata.ts';
import { GROUP } from '../api/names.ts';
import { hashOf } from '../json/json.ts';
import { PROBE_ZIP } from '../protocol/pod.ts';
import {
  ownedMetadata,
  type OwnedMetadata,
  type PoolIdentity,
  type Runtime,
} from './pool-input.ts';
import { zipProbe } from './probe-zip.ts';

/** What the probe's ConfigMap holds. */
export interface ProbeContents {
  data?: Record<string, string>;
  binaryData?: Record<string, string>;
}

// Early releases of Celery 5.2 find entry points with pkg_resources, which does not look in a zip.
// So the dist-info also lies beside the zip.
const DIST_INFO = ['METADATA', 'entry_points.txt'].map((key) => ({
  key,
  path: `celery_operator_probe-1.dist-info/${key}`,
}));

/** The ConfigMap's keys, and their paths in the volume. */
export const PROBE_ITEMS = [{ key: PROBE_ZIP, path: PROBE_ZIP }, ...DIST_INFO];

/** What goes on PYTHONPATH, with the volume mounted in this folder. */
export function probePath(folder: string): string {
  return `${folder}/${PROBE_ZIP}:${folder}`;
}

/** `files` is the probe's source, by path. */
export function probeContents(files: Record<string, string>): ProbeContents {
  const data = DIST_INFO.map(({ key, path }) => {
    const text = files[path];
    if (text === undefined) throw new Error(`the probe has no ${path}`);
    return [key, text] as const;
  });
  const zip = Buffer.from(zipProbe(files)).toString('base64');
  return { data: Object.fromEntries(data), binaryData: { [PROBE_ZIP]: zip } };
}

export function probeVersion(contents: ProbeContents): Runtime['probe'] {
  return { hash: hashOf(contents) };
}

export function probeConfigMapName(pool: PoolIdentity, hash: string): string {
  return `${pool.name}-probe-${hash}`;
}

/** Shows which commonMetadata the ConfigMap was written with, so that it is not sent at each start. */
export const COMMON_METADATA_ANNOTATION = `${GROUP}/common-metadata`;

export function buildProbeConfigMap(
  pool: PoolIdentity,
  common: CommonMetadata | undefined,
  { data, binaryData }: ProbeContents,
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
    binaryData,
  };
}
