import type { RawPod, WorkerPod } from '../../fleet/cache/worker-pod.ts';
import { hasStatus, isRefusal } from '../../kube/errors.ts';
import { keyOf, PODS } from '../../kube/types.ts';
import type { Warning } from '../../reasons/warning.ts';
import { forEachConcurrently } from '../../support/collections.ts';
import { messageOf } from '../../support/errors.ts';
import type { Context } from '../context.ts';

const PATCHES_AT_ONCE = 16;

/** Sets hints for Kubernetes on one pool's pods. Nothing waits for one that cannot be set. */
export class PodAnnotator {
  readonly #context: Context;
  #failure?: { message: string; pod: WorkerPod };

  constructor(context: Context) {
    this.#context = context;
  }

  /** It lasts until a hint has been set, or the pod has gone. */
  get warnings(): Warning[] {
    if (!this.#failure || !this.#context.caches.pods.get(keyOf(this.#failure.pod.metadata)))
      return [];
    const message = `A scale-in may choose a busy pod and a pause may take a minute, since the API server refuses annotations on pods: ${this.#failure.message}`;
    return [{ reason: 'PodsNotAnnotated', message }];
  }

  /** On each pod that gets a value. The first failure ends it, since each could take its deadline. */
  async annotate(
    pods: WorkerPod[],
    annotation: string,
    valueOf: (pod: WorkerPod) => string | undefined,
  ): Promise<void> {
    const { client, caches, log } = this.#context;
    let failed = false;
    await forEachConcurrently(pods, PATCHES_AT_ONCE, async (pod) => {
      const value = failed ? undefined : valueOf(pod);
      if (value === undefined) return;
      const patch = { metadata: { annotations: { [annotation]: value } } };
      try {
        caches.pods.remember(await client.mergePatch<RawPod>(PODS, pod.metadata, patch));
        if (!failed) this.#failure = undefined;
      } catch (error) {
        log.debug('Could not annotate a pod', { pod: keyOf(pod.metadata), annotation, error });
        if (hasStatus(error, 404, 409)) return;
        failed = true;
        // 500 is what a webhook that is down gives.
        if (isRefusal(error) || hasStatus(error, 500))
          this.#failure = { message: messageOf(error), pod };
      }
    });
  }
}
