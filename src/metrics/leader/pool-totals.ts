import type { ObjectName } from '../../kube/types.ts';
import {
  OTHER_LABEL,
  STATE_LIMITS,
  TASK_EVENTS,
  type TaskTotals,
} from '../../protocol/worker-state.ts';
import { setNewest } from '../../support/collections.ts';
import type { Labels } from '../../telemetry/families.ts';
import { taskKey, type Gains } from '../../fleet/workers/pod-meter.ts';
import { addTo, newSpread, observe, type Count, type Series, type Spread } from './series.ts';

/** Pairs of task name and queue. Each makes about 30 series. */
export const MOST_TASK_ROWS = { perPool: STATE_LIMITS.taskRows, inAll: 4000 } as const;

const MOST_RELEASES = 3;

export const START_BUCKETS = [1, 2.5, 5, 10, 20, 30, 60, 120, 300, 600] as const;
export const DRAIN_BUCKETS = [1, 5, 15, 60, 300, 900, 1800, 3600, 14_400] as const;

export interface TaskRow extends Series {
  queue: string;
  events: Record<(typeof TASK_EVENTS)[number], number>;
  /** By exception. */
  failed: Map<string, Count>;
  runtime: Spread;
}

/** Shared by all pools: how many more rows there may be. */
export interface RowBudget {
  left: number;
}

/** What one pool's pods have done under this leader. It outlives each of them. */
export class PoolTotals implements Series {
  readonly labels: Labels;
  readonly bornAt: number;
  readonly counts = {
    up: 0,
    down: 0,
    drains: 0,
    handedBack: 0,
    requeued: 0,
    abandoned: 0,
    workersLost: 0,
    lost: 0,
    rerun: 0,
  };
  readonly tasks = new Map<string, TaskRow>();
  /** By the template's hash, for the latest few. */
  readonly releases = new Map<string, Record<'succeeded' | 'failed', Count>>();
  /** By queue. */
  readonly waits = new Map<string, Spread>();
  /** A histogram is many series, so each begins with its first observation. */
  starts?: Spread;
  drains?: Spread;
  readonly #pool: ObjectName;
  readonly #budget: RowBudget;

  constructor({ namespace, name }: ObjectName, budget: RowBudget, now: number) {
    this.labels = { namespace, pool: name };
    this.bornAt = now;
    this.#pool = { namespace, name };
    this.#budget = budget;
  }

  add(gains: Gains, now: number, release?: string): void {
    if (release !== undefined && gains.tasks.length > 0) this.#addToRelease(release, gains, now);
    this.counts.drains += gains.drainsBegun;
    this.counts.handedBack += gains.handedBack;
    this.counts.requeued += gains.requeued;
    this.counts.abandoned += gains.abandoned;
    this.counts.lost += gains.lost;
    this.counts.rerun += gains.rerun;
    if (gains.drainSeconds !== undefined) {
      observe((this.drains ??= newSpread(this.labels, now)), DRAIN_BUCKETS, gains.drainSeconds);
    }
    for (const task of gains.tasks) this.#addTask(task, now);
  }

  addStart(seconds: number, now: number): void {
    observe((this.starts ??= newSpread(this.labels, now)), START_BUCKETS, seconds);
  }

  /** Frees its rows in the budget of series. */
  close(): void {
    this.#budget.left += this.tasks.size;
    this.tasks.clear();
  }

  #addToRelease(release: string, { tasks }: Gains, now: number): void {
    const count = (outcome: string): Count => ({
      labels: { ...this.labels, release, outcome },
      bornAt: now,
      value: 0,
    });
    const counts = this.releases.get(release) ?? {
      succeeded: count('succeeded'),
      failed: count('failed'),
    };
    setNewest(this.releases, release, counts, MOST_RELEASES);
    for (const { succeeded, failed } of tasks) {
      counts.succeeded.value += succeeded;
      for (const each of failed) counts.failed.value += each.count;
    }
  }

  #addTask(gains: TaskTotals, now: number): void {
    const row = this.#rowFor(gains, now);
    for (const event of TASK_EVENTS) row.events[event] += gains[event];
    addTo(row.runtime, { buckets: gains.runtimeBuckets, seconds: gains.runtimeSeconds });
    for (const { exception, count } of gains.failed) failureOf(row, exception, now).value += count;
    if (!gains.wait) return;
    const waits =
      this.waits.get(row.queue) ?? newSpread({ ...this.labels, queue_name: row.queue }, now);
    this.waits.set(row.queue, waits);
    addTo(waits, gains.wait);
  }

  #rowFor(task: TaskTotals, now: number): TaskRow {
    const hasRoom = this.tasks.size < MOST_TASK_ROWS.perPool - 1 && this.#budget.left > 0;
    const { name, queue } =
      hasRoom || this.tasks.has(taskKey(task)) ? task : { name: OTHER_LABEL, queue: OTHER_LABEL };
    const key = taskKey({ name, queue });
    const known = this.tasks.get(key);
    if (known) return known;

    const { namespace, name: hostname } = this.#pool;
    const labels = { namespace, name, hostname, queue_name: queue };
    const row: TaskRow = {
      labels,
      bornAt: now,
      queue,
      events: { received: 0, started: 0, succeeded: 0, rejected: 0, revoked: 0, retried: 0 },
      failed: new Map(),
      runtime: newSpread(labels, now),
    };
    // As in celery-exporter, so that a share of failures is zero rather than missing.
    failureOf(row, '', now);
    this.tasks.set(key, row);
    this.#budget.left--;
    return row;
  }
}

function failureOf({ failed, labels }: TaskRow, name: string, now: number): Count {
  const fits = failed.has(name) || failed.size < STATE_LIMITS.exceptionsPerTask;
  const exception = fits ? name : OTHER_LABEL;
  const count = failed.get(exception) ?? {
    labels: { ...labels, exception },
    bornAt: now,
    value: 0,
  };
  failed.set(exception, count);
  return count;
}
