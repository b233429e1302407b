import type { Clock } from '../time/clock.ts';
import type { Marks } from './run-directory.ts';
import { reviewStopRequest } from './stop-request.ts';
import type { WorkerView } from './worker-view.ts';

/** A pod has at most 64 containers. */
export const MAX_WAITERS = 64;
/** The preStop hooks start together, and the sidecar's, which begins the drain, is slower. */
export const DRAIN_START_PATIENCE_MS = 10_000;
/** A drained worker still runs the app's shutdown handlers, which a SIGTERM could cut short. */
export const EXIT_PATIENCE_MS = 10_000;
/**
 * For a worker that ended without waiting for SIGTERM. The kubelet stops the container when its
 * preStop ends. If the runtime is reaping it just then, the call fails, and the kubelet keeps the
 * sidecar for the whole grace period.
 */
export const REAPING_MS = 1500;
const LOOK_AT_FILES_MS = 50;

/** Whose preStop waits: the worker's, or that of a container that it may depend on. */
export type Waiter = 'worker' | 'other';

/** preStop hooks, held until the worker exits. Anyone may ask, so asking alone does nothing. */
export class DrainWaiters {
  readonly #view: WorkerView;
  readonly #marks: Marks;
  readonly #clock: Clock;
  readonly #waiting = new Map<() => void, { who: Waiter; since: number; isTrusted: boolean }>();
  #drainedAt: number | undefined;
  #goneAt = -Infinity;
  #cancelLook: (() => void) | undefined;

  constructor(view: WorkerView, marks: Marks, clock: Clock) {
    this.#view = view;
    this.#marks = marks;
    this.#clock = clock;
  }

  /** Returns a function that withdraws the request, or nothing if too many of its kind are held. */
  add(release: () => void, who: Waiter = 'worker', isTrusted = true): (() => void) | undefined {
    const alike = [...this.#waiting.values()].filter((each) => each.isTrusted === isTrusted);
    if (alike.length >= MAX_WAITERS) return undefined;
    this.#waiting.set(release, { who, since: this.#clock.monotonic(), isTrusted });
    this.review();
    return () => this.#waiting.delete(release);
  }

  noteWorkerGone(): void {
    this.#goneAt = this.#clock.monotonic();
    // A timer can fire a little early.
    this.#clock.after(REAPING_MS + 10, () => this.review());
  }

  /** A request that has not become a drain by now was for the sidecar alone. */
  noteSidecarStopping(): void {
    this.review();
    this.#marks.clear('stopping');
  }

  review(): void {
    const now = this.#clock.monotonic();
    const phase = this.#view.phase();
    this.#drainedAt = phase === 'Drained' ? (this.#drainedAt ?? now) : undefined;
    const workerWaits = this.#waiting
      .values()
      .some((each) => each.who === 'worker' && each.isTrusted);
    reviewStopRequest(this.#marks, this.#clock.now(), workerWaits);
    if (this.#waiting.size === 0) return;

    // Without the probe's shutdown only SIGTERM stops the worker, and the hook holds that back.
    const canDrain = this.#view.connected && !this.#view.hasFailed('shutdown');
    const hasNoDrain = !canDrain && now - this.#goneAt >= REAPING_MS;
    const lingers = canDrain && now - (this.#drainedAt ?? now) >= EXIT_PATIENCE_MS;
    const isExiting = canDrain && phase === 'Drained' && this.#marks.isWorkerExiting();
    const begun =
      phase === 'Draining' || phase === 'Drained' || this.#marks.setAt('drain') !== undefined;
    for (const [release, { who, since }] of this.#waiting) {
      const neverBegan = !begun && now - since >= DRAIN_START_PATIENCE_MS;
      if (hasNoDrain || neverBegan || ((isExiting || lingers) && who === 'worker')) {
        this.#waiting.delete(release);
        release();
      }
    }
    this.#cancelLook?.();
    if (workerWaits && (!begun || phase === 'Drained')) {
      this.#cancelLook = this.#clock.after(LOOK_AT_FILES_MS, () => this.review());
    }
  }
}
