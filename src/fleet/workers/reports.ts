import { isDeepStrictEqual } from 'node:util';
import { keyOf } from '../../kube/types.ts';
import type { WorkerState } from '../../protocol/worker-state.ts';
import { backoffDelay } from '../../time/backoff.ts';
import { sleep } from '../../time/clock.ts';
import { poolKeyOf } from '../cache/caches.ts';
import type { SidecarAddress, WorkerPod } from '../cache/worker-pod.ts';
import type { FleetContext } from '../context.ts';
import { watchSidecar } from './state-stream.ts';

export interface Report {
  state: WorkerState;
  receivedAt: number;
}

/** `state` is absent when the pod's stream has broken, or the pod is gone. */
export type ReportListener = (pod: WorkerPod, state: WorkerState | undefined) => void;

export type LineListener = (pod: WorkerPod, state: WorkerState) => void;

interface Watch {
  pod: WorkerPod;
  stop: AbortController;
  /** The pod has left the cache, and its stream is only read to the end. */
  gone?: boolean;
  report?: Report;
  /** The last state of all, which may have come after the pod had gone. */
  lastState?: WorkerState;
  following?: Promise<void>;
  /** When the last stream broke, or the first was tried. Absent while one is open. */
  unreachableSince?: number;
}

/** A pod's last counts can come after the news that it is gone, as when it is deleted by force. */
export const LINGER_MS = 10_000;

const RETRY = { firstMs: 100, longestMs: 5000 };

/** Holds a stream open to each worker pod's sidecar, and keeps the latest state from it. */
export class WorkerReports {
  readonly #context: FleetContext;
  /** By the pod's UID. */
  readonly #watches = new Map<string, Watch>();
  readonly #listeners: ReportListener[] = [];
  readonly #lineListeners: LineListener[] = [];
  readonly #endListeners: LineListener[] = [];
  #stopped = false;

  constructor(context: FleetContext) {
    const { pods, pools } = context.caches;
    this.#context = context;
    pods.onChange((before, after) => this.#podChanged(before, after));
    pools.onChange((before, after) => {
      if (before || !after) return;
      for (const pod of pods.inGroup(keyOf(after.metadata))) this.#podChanged(pod, pod);
    });
    for (const pod of pods.all()) this.#podChanged(undefined, pod);
  }

  /** Hears of each state that says something new. */
  onChange(listener: ReportListener): void {
    this.#listeners.push(listener);
  }

  /** Hears every state with its task totals, also from a pod that has just gone. */
  onLine(listener: LineListener): void {
    this.#lineListeners.push(listener);
  }

  /** Hears the last state of each pod that has gone, once no more can come. */
  onEnd(listener: LineListener): void {
    this.#endListeners.push(listener);
  }

  /** The pod's latest report, however old. */
  latest(pod: WorkerPod): Report | undefined {
    return this.#watches.get(pod.metadata.uid)?.report;
  }

  unreachableSince(pod: WorkerPod): number | undefined {
    return this.#watches.get(pod.metadata.uid)?.unreachableSince;
  }

  /** The pod's state, while its stream is open. */
  liveState(pod: WorkerPod): WorkerState | undefined {
    return this.unreachableSince(pod) === undefined ? this.latest(pod)?.state : undefined;
  }

  liveStates(poolKey: string): WorkerState[] {
    return this.#context.caches.pods.inGroup(poolKey).flatMap((pod) => this.liveState(pod) ?? []);
  }

  stop(): void {
    this.#stopped = true;
    for (const watch of this.#watches.values()) watch.stop.abort();
    this.#watches.clear();
  }

  #podChanged(before: WorkerPod | undefined, after: WorkerPod | undefined): void {
    const watch = before && this.#watches.get(before.metadata.uid);
    const samePod = before?.metadata.uid === after?.metadata.uid;
    if (watch && after && samePod) {
      watch.pod = after;
      if (isDeepStrictEqual(before.sidecar, after.sidecar)) return;
    }
    if (watch) void this.#retire(watch);
    // A pod whose pool is not in the cache belongs to another install of the operator.
    if (after?.sidecar && !this.#stopped && this.#context.caches.pools.get(poolKeyOf(after))) {
      const unreachableSince = this.#context.clock.now();
      const started: Watch = { pod: after, stop: new AbortController(), unreachableSince };
      this.#watches.set(after.metadata.uid, started);
      started.following = this.#follow(started, after.sidecar);
    }
  }

  async #retire(watch: Watch): Promise<void> {
    watch.gone = true;
    this.#context.clock.after(LINGER_MS, () => watch.stop.abort());
    this.#watches.delete(watch.pod.metadata.uid);
    this.#notify(watch.pod, undefined);
    await watch.following;
    if (this.#stopped || !watch.lastState) return;
    for (const listener of this.#endListeners) listener(watch.pod, watch.lastState);
  }

  async #follow(watch: Watch, address: SidecarAddress): Promise<void> {
    const { clock, log } = this.#context;
    const { signal } = watch.stop;
    for (let failures = 1; !signal.aborted && !watch.gone; failures++) {
      const startedAt = clock.monotonic();
      try {
        for await (const state of watchSidecar(address, clock, signal)) this.#accept(watch, state);
      } catch (error) {
        log.debug('Lost a sidecar', { pod: keyOf(watch.pod.metadata), error });
      }
      if (signal.aborted || watch.gone) return;
      if (watch.unreachableSince === undefined) {
        watch.unreachableSince = clock.now();
        this.#notify(watch.pod, undefined);
      }
      // Its address may be another pod's before the API server has heard that it is gone.
      if (watch.pod.terminating && watch.report?.state.phase === 'Drained') return;
      if (clock.monotonic() - startedAt > RETRY.longestMs) failures = 1;
      await sleep(clock, backoffDelay(failures, RETRY), signal);
    }
  }

  #accept(watch: Watch, line: WorkerState): void {
    if (watch.stop.signal.aborted) return;
    for (const listener of this.#lineListeners) listener(watch.pod, line);
    const { tasks: _, ...state } = line;
    watch.lastState = state;
    if (watch.gone) return;
    const before = watch.unreachableSince === undefined ? watch.report?.state : undefined;
    watch.report = { state, receivedAt: this.#context.clock.now() };
    watch.unreachableSince = undefined;
    const onlyHeartbeat = before && isDeepStrictEqual({ ...before, now: state.now }, state);
    if (!onlyHeartbeat) this.#notify(watch.pod, state);
  }

  #notify(pod: WorkerPod, state: WorkerState | undefined): void {
    for (const listener of this.#listeners) listener(pod, state);
  }
}
