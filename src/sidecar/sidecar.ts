import { once } from 'node:events';
import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { WorkerPhase } from '../protocol/worker-state.ts';
import { sleep, type Clock } from '../time/clock.ts';
import { DrainWaiters } from './drain-waiters.ts';
import { ProbeServer } from './probe-server.ts';
import { createHttpServer } from './routes.ts';
import type { RunDirectory } from './run-directory.ts';
import { Watches } from './watches.ts';
import { WorkerView } from './worker-view.ts';

const REVIEW_MS = 1000;
const RECONNECT_PATIENCE_MS = 1000;
/** Longer than the two seconds that the kubelet leaves: see the probe's shutdown_requests.py. */
const LAST_COUNTS_PATIENCE_MS = 5000;
const LAST_LINE_PATIENCE_MS = 500;

export interface SidecarOptions {
  clock: Clock;
  directory: RunDirectory;
  stuckAfterMs: number;
  startTimeoutMs: number;
  token: string | undefined;
  warn: (message: string) => void;
}

export class Sidecar {
  readonly #options: SidecarOptions;
  readonly #view: WorkerView;
  readonly #watches: Watches;
  readonly #waiters: DrainWaiters;
  readonly #probes: ProbeServer;
  readonly #http: Server;
  readonly #firstReport = new AbortController();
  readonly #workerGone = new AbortController();
  #phase: WorkerPhase | undefined;
  #stuck = false;
  #stopping = false;

  constructor(options: SidecarOptions) {
    const { clock, directory, stuckAfterMs, startTimeoutMs, token, warn } = options;
    this.#options = options;
    const view = (this.#view = new WorkerView({
      clock,
      marks: directory,
      stuckAfterMs,
      startTimeoutMs,
    }));
    this.#watches = new Watches(view, clock);
    this.#waiters = new DrainWaiters(view, directory, clock);
    this.#http = createHttpServer({
      view,
      watches: this.#watches,
      waiters: this.#waiters,
      token,
      onClearance: (clearance) => this.#probes.passOn(clearance),
    });
    this.#probes = new ProbeServer({
      onReport: (report) => {
        if (!this.#firstReport.signal.aborted) directory.set('heard');
        this.#firstReport.abort();
        this.#review(view.apply(report));
      },
      onDisconnect: () => {
        view.disconnect();
        this.#waiters.noteWorkerGone();
        this.#review(true);
        if (this.#stopping) this.#workerGone.abort();
      },
      onSecondProbe: (instance) => view.noteSecondProbe(instance),
      onInvalid: (reason) => warn(`A report from the probe was refused: ${reason}.`),
    });
  }

  /** Returns the port. */
  async start(port: number, host: string | undefined): Promise<number> {
    const { clock, directory } = this.#options;
    directory.shareStuckMark();
    directory.clear('stuck');
    await this.#probes.listen(directory.socket);
    // After a restart, a busy worker should not be shown as empty for a moment.
    if (directory.setAt('heard') !== undefined) {
      await sleep(clock, RECONNECT_PATIENCE_MS, this.#firstReport.signal);
    }
    await once(this.#http.listen({ port, host }), 'listening');
    const reviewRegularly = (): void => {
      this.#review(false);
      clock.after(REVIEW_MS, reviewRegularly);
    };
    reviewRegularly();
    return (this.#http.address() as AddressInfo).port;
  }

  /**
   * The kubelet stops a sidecar after the worker has exited, or else when the grace period is
   * over, or when it replaces the sidecar alone. A worker that is draining has two seconds left.
   */
  async stop(): Promise<void> {
    const { clock, directory } = this.#options;
    this.#stopping = true;
    this.#waiters.noteSidecarStopping();
    directory.clear('stuck');
    // Even with no drain mark: a very short grace period can end before our preStop has run.
    if (this.#view.connected) {
      this.#probes.announceGraceOver();
      await sleep(clock, LAST_COUNTS_PATIENCE_MS, this.#workerGone.signal);
    }
    await Promise.race([this.#watches.close(), sleep(clock, LAST_LINE_PATIENCE_MS)]);
  }

  #review(changed: boolean): void {
    const { directory, warn } = this.#options;
    const phase = this.#view.phase();
    if (changed || phase !== this.#phase) this.#watches.noteChange();
    if (phase === 'NoProbe' && phase !== this.#phase) warn('The probe is not reporting.');
    this.#phase = phase;
    this.#waiters.review();

    const stuck = this.#view.isStuck() && !this.#stopping;
    if (stuck === this.#stuck) return;
    this.#stuck = stuck;
    if (!stuck) return directory.clear('stuck');
    warn('The worker is stuck, and is marked for a restart.');
    directory.set('stuck');
  }
}
