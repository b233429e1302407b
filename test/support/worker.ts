import { randomUUID } from 'node:crypto';
import { CACHE } from '../../rig/paths.ts';
import { Process } from '../../rig/processes.ts';
import { celeryEnvironment } from '../../rig/python.ts';
import { waitFor } from '../../rig/wait.ts';
import { APPS } from './apps.ts';

export interface AppOptions {
  brokerUrl: string;
  /** From `celeryEnvironment`. By default the newest Celery. */
  python?: string;
  /** Celery settings of the app. */
  settings?: Record<string, unknown>;
  /** A PYTHONPATH given here is kept, after the app's own folder. */
  env?: Record<string, string | undefined>;
  /** A command that Python is run through. */
  launcher?: string[];
}

export interface WorkerOptions extends AppOptions {
  ledger: { url: string };
  acksLate?: boolean;
  app?: string;
  concurrency?: number;
  queues?: string[];
  /** More arguments for `celery worker`. */
  args?: string[];
  /** The `host` of its ledger entries. */
  host?: string;
  /** False returns at once, without waiting until the worker says that it is ready. */
  wait?: boolean;
}

export type Worker = Process & AsyncDisposable & { host: string; dispose(): Promise<void> };

/** Runs Python with test/apps on its path and the ledger app set up. */
export async function startApp(args: string[], options: AppOptions): Promise<Process> {
  const { brokerUrl, settings = {}, env = {}, launcher = [] } = options;
  return new Process([...launcher, options.python ?? (await celeryEnvironment()), ...args], {
    cwd: CACHE,
    env: {
      CELERY_BROKER_URL: brokerUrl,
      LEDGER_SETTINGS: JSON.stringify(settings),
      C_FORCE_ROOT: '1',
      PYTHONUNBUFFERED: '1',
      ...env,
      PYTHONPATH: [APPS, env.PYTHONPATH].filter(Boolean).join(':'),
    },
  });
}

/** A real `celery worker` for the ledger app, as a local process. */
export async function startWorker(options: WorkerOptions): Promise<Worker> {
  const { ledger, acksLate, concurrency = 2, queues, args = [], wait = true } = options;
  const host = options.host ?? `worker-${randomUUID().slice(0, 8)}`;
  const command = [
    ...`-m celery -A ${options.app ?? 'ledger_app'} worker -l INFO --without-mingle`.split(' '),
    `--hostname=celery@${host}`,
    `--concurrency=${concurrency}`,
    ...(queues ? [`--queues=${queues.join()}`] : []),
    ...args,
  ];
  const env = { LEDGER_URL: ledger.url, LEDGER_ACKS_LATE: acksLate ? '1' : '0', ...options.env };
  const worker = await startApp(command, { ...options, env });
  const dispose = async () => {
    await worker.kill();
  };
  if (wait) {
    await waitFor('the worker to be ready', () => worker.output().includes(`@${host} ready.`), {
      timeoutMs: 90_000,
      signal: worker.ended,
    }).catch(async (error) => {
      await dispose();
      throw new Error(`The worker did not start:\n${worker.output()}`, { cause: error });
    });
  }
  return Object.assign(worker, { host, dispose, [Symbol.asyncDispose]: dispose });
}
