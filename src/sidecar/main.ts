// `sidecar.js [--port N] [--host ADDRESS]` serves a worker's state. `sidecar.js drain` drains it.
import { parseArgs } from 'node:util';
import {
  CONFIG_VARIABLE,
  RUN_DIRECTORY,
  RUN_DIRECTORY_VARIABLE,
  SIDECAR_PORT,
  TOKEN_VARIABLE,
} from '../protocol/pod.ts';
import { DEFAULT_START_TIMEOUT_SECONDS, type WorkerConfig } from '../protocol/worker-config.ts';
import type { Logger } from '../telemetry/log.ts';
import { systemClock } from '../time/clock.ts';
import { RunDirectory } from './run-directory.ts';
import { wasStoppedAtStart } from './stop-request.ts';

const DEFAULT_STUCK_AFTER_SECONDS = 300;
const REPEAT_WARNING_AFTER_MS = 60_000;

const { values, positionals } = parseArgs({
  options: { port: { type: 'string' }, host: { type: 'string' } },
  allowPositionals: true,
});
const directory = new RunDirectory(process.env[RUN_DIRECTORY_VARIABLE] || RUN_DIRECTORY);

if (positionals.length === 0) {
  await serve();
} else if (positionals.join(' ') === 'drain') {
  directory.set('stopping');
} else {
  console.error('Usage: sidecar.js [--port N] [--host ADDRESS] | sidecar.js drain');
  process.exitCode = 2;
}

async function serve(): Promise<void> {
  // PID 1 drops a signal that it has no handler for, and the kubelet sends SIGTERM only once. So
  // the handlers come first, and a pod that was deleted even before them is known by its mark.
  let stop = (): Promise<void> => Promise.resolve();
  for (const signal of ['SIGTERM', 'SIGINT']) {
    process.on(signal, () => void stop().finally(() => process.exit(0)));
  }
  if (wasStoppedAtStart(directory, performance.timeOrigin)) return;

  const { Sidecar } = await import('./sidecar.ts');
  const config = JSON.parse(process.env[CONFIG_VARIABLE] ?? '{}') as Partial<WorkerConfig>;
  const sidecar = new Sidecar({
    clock: systemClock,
    directory,
    stuckAfterMs: (config.health?.stuckAfterSeconds ?? DEFAULT_STUCK_AFTER_SECONDS) * 1000,
    startTimeoutMs: (config.health?.startTimeoutSeconds ?? DEFAULT_START_TIMEOUT_SECONDS) * 1000,
    token: process.env[TOKEN_VARIABLE],
    warn: lazyWarnings(),
  });
  stop = () => sidecar.stop();
  const port = await sidecar.start(Number(values.port ?? SIDECAR_PORT), values.host);
  console.log(JSON.stringify({ level: 'info', message: 'Listening.', port }));
}

/** Most sidecars never warn, and loading the logger would slow every start. */
function lazyWarnings(): (message: string) => void {
  let logger: Promise<Logger> | undefined;
  const warnedAt = new Map<string, number>();
  return (message) => {
    const now = systemClock.monotonic();
    if (now - (warnedAt.get(message) ?? -Infinity) < REPEAT_WARNING_AFTER_MS) return;
    warnedAt.set(message, now);
    logger ??= import('../telemetry/log.ts').then(({ createLogger }) => createLogger('warn'));
    void logger.then((log) => log.warn(message));
  };
}
