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

/** What the probe's ConfigMap holds. */
export interface ProbeContents {
  data?: Record<string, string>;
  binaryData?: Record<string, string>;
}

export function probeContents(zip: Uint8Array): ProbeContents {
  return { binaryData: { [PROBE_ZIP]: Buffer.from(zip).toString('base64') } };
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
