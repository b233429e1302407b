import { countDue } from '../protocol/counts.ts';
import { STATE_LIMITS, type QueueState, type WorkerState } from '../protocol/worker-state.ts';

const FEW_TASKS = 4;

/** A state as one line, within STATE_LIMITS.bytes. */
export function stateLine(state: WorkerState): string {
  const line = `${JSON.stringify(state)}\n`;
  if (Buffer.byteLength(line) <= STATE_LIMITS.bytes) return line;
  // This much less fits even when every other part is at its own limit.
  const queues = state.queues.map(withOneDueGroup);
  const scheduledRuns = state.scheduledRuns.slice(-STATE_LIMITS.scheduledRuns / 2);
  const running = state.running?.slice(0, FEW_TASKS);
  const ended = state.ended && { ...state.ended, running: state.ended.running.slice(0, FEW_TASKS) };
  const trial = state.trial && {
    ...state.trial,
    clearance: state.trial.clearance && { ...state.trial.clearance, overdue: [] },
  };
  return `${JSON.stringify({ ...state, queues, scheduledRuns, running, ended, trial })}\n`;
}

function withOneDueGroup(queue: QueueState): QueueState {
  const [first] = queue.due;
  if (first === undefined) return queue;
  const count = countDue(queue.due);
  return { ...queue, due: [{ at: first.at, count: Math.min(count, Number.MAX_SAFE_INTEGER) }] };
}
