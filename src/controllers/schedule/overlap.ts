import type { Run } from '../../api/schedule-status.ts';
import type { Publisher } from '../../brokers/publisher.ts';
import type { Clock } from '../../time/clock.ts';
import { parseDuration } from '../../time/duration.ts';
import { isUnfinished, withOutcome } from './history.ts';
import type { Journal } from './journal.ts';
import type { Schedule } from './schedule.ts';
import type { Presence } from './sightings.ts';

export type Verdict =
  | { kind: 'Clear' }
  | { kind: 'Busy'; reason: string }
  /** The run has left the queue, and a worker's word on it may be on its way. */
  | { kind: 'Undecided'; until: number };

export interface OverlapTools {
  clock: Clock;
  journal: Journal;
  presence(taskId: string): Presence;
  hasProbes(queue: string): boolean;
  /** A worker says that it takes from the queue. */
  isWorkedOn(queue: string): boolean;
}

/** Long enough for the operator to reach a new pod's sidecar, or a new leader all of them. */
const WAIT_FOR_WORD_MS = 5000;

const QUEUED = 'An earlier run is still queued';
const RUNNING = 'An earlier run is still running';
const UNSURE = 'An earlier run may still be queued or running';

/**
 * Decides for overlap: Skip whether an earlier run is in the way. Only evidence holds a schedule
 * for long: a worker that says it has the task, or a broker that has it.
 */
export class Overlap {
  readonly #tools: OverlapTools;
  /** By task id: when it was last known to exist, and since when it has been nowhere. */
  #traces = new Map<string, { seenAt: number; lostAt?: number }>();

  constructor(tools: OverlapTools) {
    this.#tools = tools;
  }

  async check(schedule: Schedule, publisher: Publisher): Promise<Verdict> {
    const runs = this.#tools.journal.status.recentRuns?.filter(isUnfinished) ?? [];
    this.#traces = new Map(
      this.#traces.entries().filter(([id]) => runs.some(({ taskId }) => taskId === id)),
    );
    let verdict: Verdict = { kind: 'Clear' };
    for (const run of runs) {
      const found = await this.#checkRun(run, schedule, publisher);
      if (found.kind === 'Busy') return found;
      if (found.kind === 'Undecided') verdict = found;
    }
    return verdict;
  }

  async #checkRun(run: Run, { spec }: Schedule, publisher: Publisher): Promise<Verdict> {
    const { clock, journal } = this.#tools;
    const { taskId = '' } = run;
    const sentAt = Date.parse(run.sentAt ?? run.slot);
    const trace = this.#traces.get(taskId) ?? { seenAt: sentAt };
    this.#traces.set(taskId, trace);

    const isRunning = (): boolean => this.#tools.presence(taskId) === 'Running';
    const found = isRunning() ? 'Gone' : await publisher.locate(spec.task, taskId);
    // Such a broker infers it from a lack of consumers, but a full worker does not consume.
    const isGuess = !publisher.seesMessages && this.#tools.isWorkedOn(spec.task.queue);
    const where = found === 'Waiting' && isGuess ? 'Perhaps' : found;
    // Workers may have spoken while the broker was asked.
    const current = journal.status.recentRuns?.find((other) => other.taskId === taskId);
    if (!current || !isUnfinished(current)) return { kind: 'Clear' };
    const now = clock.now();
    const giveUp = (reason: string): Verdict => {
      journal.record((status) => withOutcome(status, taskId, { outcome: 'Unknown', reason }, now));
      return { kind: 'Clear' };
    };
    const seen = (reason: string): Verdict => {
      this.#traces.set(taskId, { seenAt: now });
      return { kind: 'Busy', reason };
    };

    if (isRunning()) return seen(RUNNING);
    if (where === 'Held') return seen('A worker still holds an earlier run');
    if (where === 'Waiting') {
      // sentAt is in whole seconds.
      const expiresAt = spec.task.expires && sentAt + 1000 + parseDuration(spec.task.expires);
      return expiresAt && now > expiresAt ? giveUp('Expired in the queue') : seen(QUEUED);
    }
    if (where === 'Perhaps' || this.#tools.presence(taskId) === 'Perhaps') {
      trace.lostAt = undefined;
      if (now - trace.seenAt < parseDuration(spec.overlapTimeout)) {
        return { kind: 'Busy', reason: UNSURE };
      }
      return giveUp('No sign of it within overlapTimeout');
    }
    if (current.outcome === 'Sent' && !this.#tools.hasProbes(spec.task.queue)) {
      return giveUp('Left the queue, to a worker without the probe');
    }
    // After a step back of the clock, the wait starts again.
    trace.lostAt = Math.min(trace.lostAt ?? now, now);
    const until = trace.lostAt + WAIT_FOR_WORD_MS;
    return now < until ? { kind: 'Undecided', until } : giveUp('In no queue, and with no worker');
  }
}
