import http from 'node:http';
import { readLines } from '../../json/lines.ts';
import { SIDECAR_ROUTES } from '../../protocol/pod.ts';
import { STATE_HEARTBEAT_MS, STATE_LIMITS, type WorkerState } from '../../protocol/worker-state.ts';
import { sleep, type Clock } from '../../time/clock.ts';
import type { SidecarAddress } from '../cache/worker-pod.ts';
import { parseWorkerState } from './state-schema.ts';

const SILENCE_LIMIT_MS = 3 * STATE_HEARTBEAT_MS;
/** Several times what a sidecar sends. One that floods us is slowed down to this. */
const MOST_LINES_PER_SECOND = 25;

/** A sidecar's states, until it ends the stream. Throws if it falls silent or sends nonsense. */
export async function* watchSidecar(
  sidecar: SidecarAddress,
  clock: Clock,
  signal: AbortSignal,
): AsyncGenerator<WorkerState> {
  const request = http.get({
    ...sidecar,
    path: SIDECAR_ROUTES.watchWithTasks,
    agent: false,
    signal,
  });
  const giveUp = (): void => void request.destroy(new Error('the sidecar does not answer'));
  let cancelTimer = clock.after(STATE_HEARTBEAT_MS, giveUp);
  try {
    const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
      request.on('response', resolve).on('error', reject);
    });
    if (response.statusCode !== 200) throw new Error(`the sidecar answered ${response.statusCode}`);

    let second = { startedAt: clock.monotonic(), lines: 0 };
    for await (const line of readLines(response, STATE_LIMITS.bytes)) {
      cancelTimer();
      cancelTimer = clock.after(SILENCE_LIMIT_MS, giveUp);
      yield parseWorkerState(line);
      if (++second.lines < MOST_LINES_PER_SECOND) continue;
      await sleep(clock, second.startedAt + 1000 - clock.monotonic(), signal);
      second = { startedAt: clock.monotonic(), lines: 0 };
    }
  } finally {
    cancelTimer();
    request.destroy();
  }
}
