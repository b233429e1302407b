import { chmodSync, mkdirSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import {
  DRAIN_FILE,
  LAUNCHED_FILE,
  LOADING_FILE,
  SOCKET_FILE,
  STOPPING_FILE,
  STUCK_FILE,
  WORKER_PID_FILE,
} from '../protocol/pod.ts';

/** Empty files that outlive a restart of either container. */
const MARKS = {
  drain: DRAIN_FILE,
  stopping: STOPPING_FILE,
  launched: LAUNCHED_FILE,
  loading: LOADING_FILE,
  /** The first sidecar of this pod has started. */
  started: 'started',
  /** A sidecar of this pod has heard from a probe. */
  heard: 'heard',
  stuck: STUCK_FILE,
} as const;
export type Mark = keyof typeof MARKS;

export interface Marks {
  /** Milliseconds since the epoch, if the mark is set. */
  setAt(mark: Mark): number | undefined;
  /** A mark that is set already keeps its time. */
  set(mark: Mark): void;
  clear(mark: Mark): void;
  /** The new mark has the old one's time. */
  rename(from: Mark, to: Mark): void;
  /** The worker has run its last handler, and waits only for the kubelet's SIGTERM. */
  isWorkerExiting(): boolean;
}

export class RunDirectory implements Marks {
  readonly socket: string;
  readonly #path: string;

  constructor(path: string) {
    this.#path = path;
    this.socket = join(path, SOCKET_FILE);
  }

  /** The run directory is sticky, and the probe must be able to remove a dead sidecar's mark. */
  shareStuckMark(): void {
    const folder = dirname(join(this.#path, STUCK_FILE));
    mkdirSync(folder, { recursive: true });
    chmodSync(folder, 0o777);
  }

  setAt(mark: Mark): number | undefined {
    return statSync(join(this.#path, MARKS[mark]), { throwIfNoEntry: false })?.mtimeMs;
  }

  set(mark: Mark): void {
    if (this.setAt(mark) === undefined) writeFileSync(join(this.#path, MARKS[mark]), '');
  }

  clear(mark: Mark): void {
    rmSync(join(this.#path, MARKS[mark]), { force: true });
  }

  rename(from: Mark, to: Mark): void {
    renameSync(join(this.#path, MARKS[from]), join(this.#path, MARKS[to]));
  }

  isWorkerExiting(): boolean {
    return statSync(join(this.#path, WORKER_PID_FILE), { throwIfNoEntry: false })?.size === 0;
  }
}
