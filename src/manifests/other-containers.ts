import type { V1Container } from '@kubernetes/client-node';
import { SIDECAR_ROUTES } from '../protocol/pod.ts';
import type { PoolInput } from './pool-input.ts';
import { sidecarCall } from './sidecar-access.ts';
import { commandWords } from './worker-command.ts';

const PROXY = /proxy|envoy|bouncer|pgpool|pgcat|tunnel|vpn|wireguard|tailscale|dataplane|kuma-/;

/**
 * The kubelet signals a pod's ordinary containers all at once, so a proxy would take the worker's
 * network with it as the drain begins. This hook keeps the container until the worker has gone.
 */
export function heldForDrain(container: V1Container, pool: PoolInput): V1Container {
  // A second worker, or beat, would go on taking or sending tasks and then have no time left.
  if (container.lifecycle?.preStop || runsCelery(container)) return container;
  const preStop = { httpGet: sidecarCall(pool, SIDECAR_ROUTES.workerGone) };
  return { ...container, lifecycle: { ...container.lifecycle, preStop } };
}

/** Those of a running pod's containers that look like a proxy, and do not wait for the drain. */
export function unheldProxies(containers: V1Container[]): string[] | undefined {
  if (containers.length < 2) return undefined;
  const names = containers.flatMap((container) => {
    const { name, image = '', lifecycle } = container;
    const hook = lifecycle?.preStop?.httpGet?.path ?? '';
    // Istio reroutes a pod's HTTP hooks through its agent.
    const isHeld = hook.startsWith(SIDECAR_ROUTES.drained) || hook.startsWith('/app-lifecycle/');
    // Not the registry, which can be a caching proxy.
    const isProxy = PROXY.test(`${name} ${image.split('/').at(-1)}`);
    return isProxy && !isHeld && !runsCelery(container) ? name : [];
  });
  return names.length > 0 ? names : undefined;
}

export function runsCelery(container: V1Container): boolean {
  return commandWords(container).some((word) => /(^|\/)celery$/.test(word));
}
