import { GROUP } from '../../api/names.ts';
import type { WorkerPod } from '../../fleet/cache/worker-pod.ts';
import { backoffDelay } from '../../time/backoff.ts';
import type { Clock } from '../../time/clock.ts';
import type { PodAnnotator } from './annotate-pods.ts';

/** The kubelet refreshes a pod's volumes when the pod changes, and otherwise after a minute or so. */
export const REFRESH_ANNOTATION = `${GROUP}/queues-refreshed-at`;

/** The kubelet may act on our change before it has heard of the ConfigMap's. */
const REFRESH_AGAIN = { firstMs: 2000, longestMs: 60_000 };

/** Has the kubelet pass a changed ConfigMap on to one pool's pods. */
export class VolumeRefresh {
  readonly #clock: Clock;
  readonly #annotator: PodAnnotator;
  /** By the pod's UID. Times are on the monotonic clock. */
  #attempts = new Map<string, { count: number; nextAt: number }>();

  constructor(clock: Clock, annotator: PodAnnotator) {
    this.#clock = clock;
    this.#annotator = annotator;
  }

  /** After another change, no pod has to wait for its turn. */
  startOver(): void {
    this.#attempts.clear();
  }

  /** Takes all the pods that lag. Resolves to the delay until one of them is due again. */
  async nudge(pods: WorkerPod[]): Promise<number | undefined> {
    const clock = this.#clock;
    const now = clock.monotonic();
    const before = this.#attempts;
    this.#attempts = new Map();
    const due: WorkerPod[] = [];
    for (const pod of pods) {
      let attempt = before.get(pod.metadata.uid);
      if (!attempt || attempt.nextAt <= now) {
        const count = (attempt?.count ?? 0) + 1;
        attempt = { count, nextAt: now + backoffDelay(count, REFRESH_AGAIN) };
        due.push(pod);
      }
      this.#attempts.set(pod.metadata.uid, attempt);
    }
    const time = new Date(clock.now()).toISOString();
    await this.#annotator.annotate(due, REFRESH_ANNOTATION, () => time);
    const delays = [...this.#attempts.values()].map(({ nextAt }) => nextAt - now);
    return delays.length > 0 ? Math.min(...delays) : undefined;
  }
}
