import { InvalidMessage, readJson } from '../../protocol/read.ts';
import { workerState, type WorkerState } from '../../protocol/worker-state.ts';

/** Throws on anything else, with a message that quotes none of it. */
export function parseWorkerState(line: string): WorkerState {
  try {
    return readJson(workerState, line, 'refuse');
  } catch (error) {
    if (!(error instanceof InvalidMessage)) throw error;
    const where = error.path.length > 0 ? ` at "${error.path.join('.')}"` : '';
    throw new Error(`the sidecar's state is not valid${where}: ${error.message}`);
  }
}
