import { runningIn } from '../protocol/counts.ts';
import type { Feature } from '../protocol/features.ts';
import {
  NO_INSTANCE,
  PROBE_PATIENCE_MS,
  STATE_LIMITS,
  STATE_VERSION,
  type DrainState,
  type ProbeReport,
  type Problem,
  type QueueState,
  type RunningTasks,
  type ScheduledRun,
  type TaskMention,
  type TaskTotals,
  type WorkerPhase,
  type WorkerState,
} from '../protocol/worker-state.ts';
import type { Clock } from '../time/clock.ts';
import type { Marks } from './run-directory.ts';

/** A worker that restarts can call before its last socket is seen to have closed. */
export const SECOND_WORKER_AFTER_MS = 3000;
/** The probe reports at least every two seconds. */
export const SILENT_AFTER_MS = 15_000;
export const ENDED_RUN_KEPT_MS = 5 * 60_000;

export interface WorkerViewOptions {
  clock: Clock;
  marks: Marks;
  stuckAfterMs: number;
  startTimeoutMs: number;
}

/** What is known of the worker. The probe keeps all totals, so a new view catches up at once. */
export class WorkerView {
  readonly #clock: Clock;
  readonly #marks: Marks;
  readonly #stuckAfterMs: number;
  readonly #startTimeoutMs: number;
  readonly #heardBefore: boolean;
  readonly #tasks = new Map<string, TaskTotals>();
  readonly #runs = new Map<string, { run: ScheduledRun; heardAt: number }>();
  #report: (ProbeReport & { drain?: DrainState }) | undefined;
  #ended: WorkerState['ended'];
  #secondProbe: { since: number; at: number } | undefined;
  #reportedAt = 0;
  #connected = false;

  constructor({ clock, marks, stuckAfterMs, startTimeoutMs }: WorkerViewOptions) {
    this.#clock = clock;
    this.#marks = marks;
    this.#stuckAfterMs = stuckAfterMs;
    this.#startTimeoutMs = startTimeoutMs;
    this.#heardBefore = marks.setAt('heard') !== undefined;
  }

  get connected(): boolean {
    return this.#connected;
  }

  /** A row that has changed is a new object. */
  get tasks(): Iterable<TaskTotals> {
    return this.#tasks.values();
  }

  /** Returns whether the report held news. */
  apply(report: ProbeReport): boolean {
    const previous = this.#connected ? this.#report : undefined;
    if (report.instance !== this.#report?.instance) this.#tasks.clear();
    // The same worker has reconnected, so its process had not ended.
    if (report.instance === this.#ended?.instance) this.#ended = undefined;
    this.#report = report;
    this.#reportedAt = this.#clock.monotonic();
    this.#connected = true;
    for (const row of report.tasks) {
      const key = JSON.stringify([row.name, row.queue]);
      if (this.#tasks.has(key) || this.#tasks.size < STATE_LIMITS.taskRows) {
        this.#tasks.set(key, row);
      }
    }
    for (const run of report.scheduledRuns) this.#noteRun(run);
    const hasRows = report.tasks.length > 0 || report.scheduledRuns.length > 0;
    return hasRows || previous === undefined || summary(previous) !== summary(report);
  }

  /** The worker's process has ended, and it holds no tasks any more. */
  disconnect(): void {
    this.#connected = false;
    if (this.#report === undefined) return;
    const none = { running: 0, runningMs: 0, reserved: 0, rateLimited: 0, due: [] };
    const queues = this.#report.queues.map(({ kept: _, ...queue }) => ({ ...queue, ...none }));
    if (this.#report.recovery) {
      this.#ended = { instance: this.#report.instance, running: mentionsIn(this.#report) };
    }
    const { drain } = this.#report;
    const interrupted = runningIn(this.#report);
    this.#report = { ...this.#report, queues, running: [] };
    if (drain && interrupted > 0) this.#report.drain = { ...drain, interrupted };
    for (const { run } of this.#runs.values()) {
      if (run.state === 'Running') this.#runs.delete(run.taskId);
    }
  }

  noteSecondProbe(instance: string): void {
    if (instance === this.#report?.instance) return;
    const at = this.#clock.monotonic();
    const last = this.#secondProbe;
    this.#secondProbe = { since: last && at - last.at < SILENT_AFTER_MS ? last.since : at, at };
  }

  phase(): WorkerPhase {
    const report = this.#report;
    if (report === undefined) return this.#phaseWithoutProbe();
    if (!this.#connected) return report.drain ? 'Drained' : 'Starting';
    if (report.drain) return report.phase === 'Drained' ? 'Drained' : 'Draining';
    if (this.#silentMs() >= SILENT_AFTER_MS) return 'Silent';
    return this.hasFailed('reporting') ? 'NoProbe' : report.phase;
  }

  /** The probe has taken this feature out. */
  hasFailed(feature: Feature): boolean {
    const problems = this.#report?.problems ?? [];
    return problems.some(({ code, subject }) => code === 'HookFailed' && subject === feature);
  }

  /** A busy pod is never unready: a Deployment removes unready pods first. */
  isReady(): boolean {
    // With no pool process no task runs, so the pod may be unready and be removed first.
    if (this.#report?.problems.some(({ code }) => code === 'ChildrenNotStarting')) {
      return this.#report.drain !== undefined;
    }
    switch (this.phase()) {
      case 'Starting':
      case 'NotConsuming':
        return this.#isBusy();
      case 'Silent':
        return !this.#isSurelyIdle();
      default:
        return true;
    }
  }

  isStuck(): boolean {
    if (!this.#connected || this.#report === undefined || this.#report.drain) return false;
    if (this.#report.stuck) return true;
    const patienceMs =
      this.#report.phase === 'Starting' ? this.#startTimeoutMs : this.#stuckAfterMs;
    return this.#isSurelyIdle() && this.#silentMs() >= patienceMs;
  }

  state(): WorkerState {
    const report = this.#report;
    const now = this.#clock.now();
    for (const { run, heardAt } of this.#runs.values()) {
      const expired = run.state !== 'Running' && now - heardAt > ENDED_RUN_KEPT_MS;
      if (expired) this.#runs.delete(run.taskId);
    }
    const elapsedMs = Math.round(this.#silentMs());
    return {
      version: STATE_VERSION,
      now,
      instance: report?.instance ?? NO_INSTANCE,
      phase: this.phase(),
      ...(report?.worker && { worker: report.worker }),
      queues: report?.queues.map((queue) => aged(queue, elapsedMs)) ?? [],
      ...(report?.drain && { drain: report.drain }),
      ...(report?.recovery && { recovery: report.recovery, running: mentionsIn(report) }),
      ...(report?.trial && this.#connected && { trial: report.trial }),
      ...(this.#ended && { ended: this.#ended }),
      problems: this.#problems(),
      scheduledRuns: [...this.#runs.values()].map(({ run }) => run),
    };
  }

  runningTasks(): RunningTasks {
    const { worker, queues = [], running = [] } = this.#report ?? {};
    const elapsedMs = Math.round(this.#silentMs());
    return {
      phase: this.phase(),
      slots: worker?.slots,
      capacity: worker?.capacity,
      running: runningIn({ queues }),
      tasks: running
        .slice(0, STATE_LIMITS.runningTasks)
        .map((task) => ({ ...task, ageMs: task.ageMs + elapsedMs })),
    };
  }

  #problems(): Problem[] {
    const reported = this.#report?.problems ?? [];
    const { since = 0, at = -Infinity } = this.#secondProbe ?? {};
    const hasSecond =
      at - since >= SECOND_WORKER_AFTER_MS && this.#clock.monotonic() - at < SILENT_AFTER_MS;
    if (!hasSecond) return reported;
    return [{ code: 'SecondWorker' as const }, ...reported].slice(0, STATE_LIMITS.problems);
  }

  #phaseWithoutProbe(): WorkerPhase {
    if (this.#heardBefore) return 'Silent';
    const now = this.#clock.now();
    const loadingAt = this.#marks.setAt('loading');
    const isMissed =
      now - (this.#marks.setAt('launched') ?? now) >= PROBE_PATIENCE_MS &&
      (loadingAt === undefined || now - loadingAt >= this.#startTimeoutMs);
    return isMissed ? 'NoProbe' : 'Starting';
  }

  #silentMs(): number {
    return this.#clock.monotonic() - this.#reportedAt;
  }

  #isBusy(): boolean {
    return this.#report?.queues.some((queue) => queue.running + queue.reserved > 0) ?? false;
  }

  /** In any other pool, a task that began after the last report may be what silences the probe. */
  #isSurelyIdle(): boolean {
    return this.#report?.worker?.pool === 'prefork' && !this.#isBusy();
  }

  #noteRun(run: ScheduledRun): void {
    this.#runs.delete(run.taskId);
    if (this.#runs.size >= STATE_LIMITS.scheduledRuns) {
      const oldest =
        this.#runs.values().find((candidate) => candidate.run.state !== 'Running') ??
        this.#runs.values().next().value;
      if (oldest) this.#runs.delete(oldest.run.taskId);
    }
    this.#runs.set(run.taskId, { run, heardAt: this.#clock.now() });
  }
}

function mentionsIn({ running = [] }: ProbeReport): TaskMention[] {
  return running.map(({ ageMs: _, ...task }) => task);
}

function aged(queue: QueueState, elapsedMs: number): QueueState {
  const runningMs = queue.runningMs + queue.running * elapsedMs;
  return { ...queue, runningMs: Math.min(runningMs, Number.MAX_SAFE_INTEGER) };
}

/** Leaves out the running tasks' age, which changes by itself. */
function summary(report: ProbeReport): string {
  const { instance, phase, worker, queues, drain, recovery, trial, problems } = report;
  const running = recovery && mentionsIn(report);
  const counts = queues.map((queue) => ({ ...queue, runningMs: 0 }));
  return JSON.stringify([
    instance,
    phase,
    worker,
    counts,
    drain,
    recovery,
    running,
    trial,
    problems,
  ]);
}
