import type { RawPod, WorkerPod } from '../../fleet/cache/worker-pod.ts';
import { keyOf, PODS } from '../../kube/types.ts';
import { forEachConcurrently } from '../../support/collections.ts';
import type { Context } from '../context.ts';

const PATCHES_AT_ONCE = 16;

/** Sets a hint for Kubernetes on each pod that gets a value. A pod that is missed is only logged. */
export function annotatePods(
  { client, caches, log }: Context,
  pods: WorkerPod[],
  annotation: string,
  valueOf: (pod: WorkerPod) => string | undefined,
): Promise<void> {
  return forEachConcurrently(pods, PATCHES_AT_ONCE, async (pod) => {
    const value = valueOf(pod);
    if (value === undefined) return;
    const patch = { metadata: { annotations: { [annotation]: value } } };
    try {
      caches.pods.remember(await client.mergePatch<RawPod>(PODS, pod.metadata, patch));
    } catch (error) {
      log.debug('Could not annotate a pod', { pod: keyOf(pod.metadata), annotation, error });
    }
  });
}
