import type { Writable } from 'node:stream';
import { STATE_HEARTBEAT_MS, STATE_LIMITS, type TaskTotals } from '../protocol/worker-state.ts';
import type { Clock } from '../time/clock.ts';
import { withoutIds } from './access.ts';
import { stateLine } from './state-line.ts';
import type { WorkerView } from './worker-view.ts';

export const LINE_SPACING_MS = 200;
export const MAX_WATCHES = 16;
// Early, so that a busy machine still keeps the promise.
const HEARTBEAT_MS = STATE_HEARTBEAT_MS - 500;

interface Watch {
  stream: Writable;
  /** The task rows that it has carried, if it asked for them. */
  carried?: WeakSet<TaskTotals>;
  behind: boolean;
  isTrusted: boolean;
}

/** The open streams of states. */
export class Watches {
  readonly #view: WorkerView;
  readonly #clock: Clock;
  readonly #watches = new Set<Watch>();
  #sentAt = -Infinity;
  #dueAt = Infinity;
  #cancel: (() => void) | undefined;

  constructor(view: WorkerView, clock: Clock) {
    this.#view = view;
    this.#clock = clock;
  }

  add(stream: Writable, withTasks: boolean, isTrusted = true): void {
    // Only callers with the token can make room at the cost of the operator's.
    const alike = [...this.#watches].filter((watch) => watch.isTrusted === isTrusted);
    const [oldest] = alike;
    if (oldest && alike.length >= MAX_WATCHES) {
      this.#watches.delete(oldest);
      oldest.stream.destroy();
    }
    const watch: Watch = {
      stream,
      behind: false,
      isTrusted,
      ...(withTasks && { carried: new WeakSet() }),
    };
    this.#watches.add(watch);
    stream.on('close', () => this.#watches.delete(watch));
    stream.on('drain', () => {
      if (watch.behind) this.#send(watch);
    });
    this.#send(watch);
    this.#sendAllAt(this.#clock.monotonic() + HEARTBEAT_MS);
  }

  noteChange(): void {
    this.#sendAllAt(this.#sentAt + LINE_SPACING_MS);
  }

  /** Resolves when each stream's last line has been handed to the network. */
  async close(): Promise<void> {
    this.#cancel?.();
    const watches = [...this.#watches];
    this.#watches.clear();
    await Promise.all(
      watches.map((watch) => {
        do watch.stream.write(this.#nextLine(watch));
        while (watch.behind);
        return new Promise((resolve) => watch.stream.once('close', resolve).end(resolve));
      }),
    );
  }

  #sendAllAt(time: number): void {
    if (this.#watches.size === 0 || time >= this.#dueAt) return;
    this.#cancel?.();
    const delayMs = time - this.#clock.monotonic();
    if (delayMs <= 0) return this.#sendAll();
    this.#dueAt = time;
    this.#cancel = this.#clock.after(delayMs, () => this.#sendAll());
  }

  #sendAll(): void {
    this.#dueAt = Infinity;
    this.#sentAt = this.#clock.monotonic();
    for (const watch of this.#watches) this.#send(watch);
    this.#sendAllAt(this.#sentAt + HEARTBEAT_MS);
  }

  /** A reader that has fallen behind skips states, and gets the latest when it has caught up. */
  #send(watch: Watch): void {
    watch.behind = true;
    while (watch.behind && !watch.stream.writableNeedDrain) {
      watch.stream.write(this.#nextLine(watch));
    }
  }

  #nextLine(watch: Watch): string {
    const state = watch.isTrusted ? this.#view.state() : withoutIds(this.#view.state());
    const { carried } = watch;
    watch.behind = false;
    if (carried === undefined) return stateLine(state);
    const changed = [...this.#view.tasks].filter((row) => !carried.has(row));
    const tasks = changed.slice(0, STATE_LIMITS.taskRowsPerLine);
    for (const row of tasks) carried.add(row);
    watch.behind = changed.length > tasks.length;
    return stateLine({ ...state, tasks });
  }
}
