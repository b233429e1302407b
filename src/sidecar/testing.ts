// For this folder's tests.
import {
  REPORT_VERSION,
  RUNTIME_BUCKETS,
  type ProbeReport,
  type QueueState,
  type TaskTotals,
} from '../protocol/worker-state.ts';
import type { Clock } from '../time/clock.ts';
import type { Mark, Marks } from './run-directory.ts';
import { WorkerView } from './worker-view.ts';

export const START_TIMEOUT_MS = 900_000;
export const STUCK_AFTER_MS = 300_000;

export class ManualClock implements Clock {
  readonly #timers = new Set<{ at: number; callback: () => void }>();
  #time = 1_000_000;

  now(): number {
    return this.#time;
  }

  monotonic(): number {
    return this.#time;
  }

  after(delayMs: number, callback: () => void): () => void {
    const timer = { at: this.#time + delayMs, callback };
    this.#timers.add(timer);
    return () => this.#timers.delete(timer);
  }

  advance(ms: number): void {
    const end = this.#time + ms;
    for (;;) {
      const [next] = [...this.#timers].sort((a, b) => a.at - b.at);
      if (next === undefined || next.at > end) break;
      this.#timers.delete(next);
      this.#time = next.at;
      next.callback();
    }
    this.#time = end;
  }
}

export function newView(before: Mark[] = ['launched']): {
  clock: ManualClock;
  marks: Marks;
  view: WorkerView;
} {
  const clock = new ManualClock();
  const times = new Map(before.map((mark) => [mark, clock.now()]));
  const marks: Marks = {
    setAt: (mark) => times.get(mark),
    set: (mark) => void times.set(mark, times.get(mark) ?? clock.now()),
    clear: (mark) => void times.delete(mark),
    rename: (from, to) => void (times.set(to, times.get(from) ?? 0), times.delete(from)),
    isWorkerExiting: () => false,
  };
  return {
    clock,
    marks,
    view: new WorkerView({
      clock,
      marks,
      stuckAfterMs: STUCK_AFTER_MS,
      startTimeoutMs: START_TIMEOUT_MS,
    }),
  };
}

export function queueState(fields: Partial<QueueState> = {}): QueueState {
  const totals = { received: 9, receivedWithEta: 0, finished: 7, finishedMs: 70, handedBack: 0 };
  const held = { running: 0, runningMs: 0, reserved: 0, rateLimited: 0, due: [] };
  return { name: 'celery', ...held, totals, ...fields };
}

export function taskRow(fields: Partial<TaskTotals> = {}): TaskTotals {
  return {
    name: 'add',
    queue: 'celery',
    received: 3,
    started: 3,
    succeeded: 2,
    rejected: 0,
    revoked: 0,
    retried: 0,
    failed: [{ exception: 'ValueError', count: 1 }],
    runtimeBuckets: [1, ...RUNTIME_BUCKETS.slice(1).map(() => 0), 1],
    runtimeSeconds: 20_000,
    ...fields,
  };
}

export function probeReport(fields: Partial<ProbeReport> = {}): ProbeReport {
  return {
    version: REPORT_VERSION,
    instance: 'one',
    phase: 'Consuming',
    stuck: false,
    worker: { celeryVersion: '5.7.0', pool: 'prefork', slots: 2, queues: ['celery'] },
    queues: [queueState()],
    problems: [],
    tasks: [],
    scheduledRuns: [],
    ...fields,
  };
}

export const DRAIN = { startedAt: 1, running: 1, handedBack: 0, requeued: 0, abandoned: 0 };
