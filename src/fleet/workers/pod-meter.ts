import {
  NO_INSTANCE,
  STATE_LIMITS,
  TASK_EVENTS,
  type TaskTotals,
  type WorkerState,
} from '../../protocol/worker-state.ts';
import { setNewest } from '../../support/collections.ts';

/** What has happened in a pod since its last state. */
export interface Gains {
  tasks: TaskTotals[];
  handedBack: number;
  requeued: number;
  abandoned: number;
  /** Of tasks whose worker had died. */
  lost: number;
  rerun: number;
  drainsBegun: number;
  /** Present once, when the drain has ended. */
  drainSeconds?: number;
}

/** The highest figures yet, so that a state which is sent twice counts once. */
interface Marks {
  own: number[];
  recovery: number[];
  rows: Map<string, { counts: number[]; failed: Map<string, number> }>;
}

const MOST_INSTANCES = 3;

/** Turns one pod's totals, which are absolute, into what is new. */
export class PodMeter {
  readonly #instances = new Map<string, Marks>();
  /** While true, what has not been seen before happened before this leader's time. */
  #catchingUp: boolean;

  /** A pod that ran under an earlier leader has been counted there, up to now. */
  constructor({ ranBefore }: { ranBefore: boolean }) {
    this.#catchingUp = ranBefore;
  }

  read(state: WorkerState): Gains | undefined {
    if (state.instance === NO_INSTANCE) {
      // A restarted sidecar that waits to hear from its worker again is Silent instead.
      if (state.phase === 'Starting') this.#catchingUp = false;
      return undefined;
    }
    const { drain, tasks = [] } = state;
    const marks = this.#marksOf(state.instance);
    const [handedBack = 0, requeued = 0, abandoned = 0, drainsBegun = 0, drainsEnded] = this.#raise(
      marks.own,
      [
        state.queues.reduce((sum, queue) => sum + queue.totals.handedBack, 0),
        drain?.requeued ?? 0,
        drain?.abandoned ?? 0,
        Number(drain !== undefined),
        Number(drain !== undefined && state.phase === 'Drained'),
      ],
    );
    const { failed = 0, rerun: ranAgain = 0 } = state.recovery ?? {};
    const [lost = 0, rerun = 0] = this.#raise(marks.recovery, [failed, ranAgain]);
    const gains = {
      lost,
      rerun,
      tasks: tasks.flatMap((row) => this.#readRow(marks, row) ?? []),
      handedBack,
      requeued,
      abandoned,
      drainsBegun,
      drainSeconds: drain && drainsEnded ? (state.now - drain.startedAt) / 1000 : undefined,
    };
    // A stream opens with every row, in full lines until the last.
    if (tasks.length < STATE_LIMITS.taskRowsPerLine) this.#catchingUp = false;
    return gains;
  }

  #marksOf(instance: string): Marks {
    const marks = this.#instances.get(instance) ?? { own: [], recovery: [], rows: new Map() };
    setNewest(this.#instances, instance, marks, MOST_INSTANCES);
    return marks;
  }

  #readRow({ rows }: Marks, row: TaskTotals): TaskTotals | undefined {
    const key = taskKey(row);
    const known = rows.get(key);
    if (!known && rows.size >= STATE_LIMITS.taskRows) return undefined;
    const marks = known ?? { counts: [], failed: new Map<string, number>() };
    rows.set(key, marks);

    const isBaseline = this.#catchingUp && !known;
    const failed = row.failed.flatMap(({ exception, count }) => {
      const before = marks.failed.get(exception);
      if (before === undefined && marks.failed.size >= STATE_LIMITS.exceptionsPerTask) return [];
      marks.failed.set(exception, Math.max(count, before ?? 0));
      return { exception, count: isBaseline ? 0 : Math.max(count - (before ?? 0), 0) };
    });
    const gained = this.#raise(marks.counts, [
      ...TASK_EVENTS.map((event) => row[event]),
      row.runtimeSeconds,
      ...row.runtimeBuckets,
      ...(row.wait ? [row.wait.seconds, ...row.wait.buckets] : []),
    ]);
    const next = (): number => gained.shift() ?? 0;
    const gains = { ...row, failed };
    for (const event of TASK_EVENTS) gains[event] = next();
    gains.runtimeSeconds = next();
    gains.runtimeBuckets = row.runtimeBuckets.map(next);
    gains.wait = row.wait && { seconds: next(), buckets: row.wait.buckets.map(next) };
    return gains;
  }

  /** Raises the marks to the figures, and returns by how much. */
  #raise(marks: number[], figures: number[]): number[] {
    const isBaseline = this.#catchingUp && marks.length === 0;
    return figures.map((figure, index) => {
      const before = marks[index] ?? 0;
      marks[index] = Math.max(figure, before);
      return isBaseline ? 0 : Math.max(figure - before, 0);
    });
  }
}

export function taskKey({ name, queue }: Pick<TaskTotals, 'name' | 'queue'>): string {
  return JSON.stringify([name, queue]);
}
