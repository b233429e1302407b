import type { WorkerPod } from '../../fleet/cache/worker-pod.ts';
import { shorten } from '../../kube/conditions.ts';
import { hasStatus } from '../../kube/errors.ts';
import { EVENTS, keyOf } from '../../kube/types.ts';
import type { Context } from '../context.ts';

/** The API server goes through all of a namespace's Events for each answer. */
export const ASK_AGAIN_MS = 60_000;
const DEADLINE_MS = 5000;

/** Not those of probes and hooks, which quote whatever the app has printed. */
const TELLING = new Set([
  'FailedAttachVolume',
  'FailedCreatePodContainer',
  'FailedCreatePodSandBox',
  'FailedMapVolume',
  'FailedMount',
  'FailedPrepareDynamicResources',
  'FailedScheduling',
  'NetworkNotReady',
  'Pulling',
]);

interface PodEvent {
  reason?: string;
  message?: string;
  lastTimestamp?: string;
  eventTime?: string;
}

/** Looks up why one pod at a time does not start, which the kubelet says only in Events. */
export class PodEvents {
  readonly #context: Context;
  #last?: { uid: string; at: number; cause?: string };

  constructor(context: Context) {
    this.#context = context;
  }

  /** Never rejects. */
  async causeOf(pod: WorkerPod): Promise<string | undefined> {
    const { uid } = pod.metadata;
    const at = this.#context.clock.monotonic();
    if (this.#last?.uid !== uid || at - this.#last.at >= ASK_AGAIN_MS) {
      this.#last = { uid, at, cause: await this.#ask(pod) };
    }
    return this.#last.cause;
  }

  async #ask({ metadata }: WorkerPod): Promise<string | undefined> {
    const { client, log } = this.#context;
    const selection = {
      namespace: metadata.namespace,
      fieldSelector: `involvedObject.uid=${metadata.uid}`,
    };
    const timeOf = (event: PodEvent): number =>
      Date.parse(event.lastTimestamp ?? event.eventTime ?? '') || 0;
    try {
      const page = await client
        .list<PodEvent>(EVENTS, selection, { deadlineMs: DEADLINE_MS })
        .next();
      const events = page.done ? [] : page.value.items;
      const latest = events
        .filter(({ reason = '' }) => TELLING.has(reason))
        .toSorted((a, b) => timeOf(a) - timeOf(b))
        .at(-1);
      // Each attempt has a new sandbox, whose id would keep the condition changing.
      return (
        latest &&
        shorten(`${latest.reason}: ${latest.message}`.replaceAll(/ "[0-9a-f]{64}"/g, ''), 600)
      );
    } catch (error) {
      log.debug("Could not read a pod's Events", { pod: keyOf(metadata), error });
      return hasStatus(error, 403)
        ? 'see its Events, which the operator may not list'
        : 'see its Events';
    }
  }
}
