import { createHash } from 'node:crypto';
import type { V1HTTPGetAction } from '@kubernetes/client-node';
import type { PoolSpec } from '../api/pool.ts';
import { SIDECAR_PORT, TOKEN_HEADER } from '../protocol/pod.ts';
import type { PoolInput } from './pool-input.ts';

export function sidecarPort({ sidecar }: PoolSpec): number {
  return sidecar?.port ?? SIDECAR_PORT;
}

/**
 * It stands in the pod's spec, and not in a Secret: a hook's header cannot refer to one, and whoever
 * may read the pool's pods may see their tasks. A UID is random, and known only through the API.
 */
export function sidecarToken({ uid }: Pick<PoolInput, 'uid'>): string {
  return createHash('sha256').update(`sidecar token ${uid}`).digest('base64url').slice(0, 32);
}

/** The kubelet's call to one of the sidecar's routes. */
export function sidecarCall(pool: PoolInput, path: string): V1HTTPGetAction {
  const httpHeaders = [{ name: TOKEN_HEADER, value: sidecarToken(pool) }];
  return { path, port: sidecarPort(pool.spec), httpHeaders };
}
