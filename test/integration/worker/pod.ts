// A worker pod as local processes, with the test in the kubelet's part.
import { randomUUID } from 'node:crypto';
import { rmSync } from 'node:fs';
import { get, type IncomingMessage } from 'node:http';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { buildBundle } from '../../../rig/bundle.ts';
import { ROOT, temporaryFolder } from '../../../rig/paths.ts';
import { Process, run, type Exit } from '../../../rig/processes.ts';
import { waitFor } from '../../../rig/wait.ts';
import { readLines } from '../../../src/json/lines.ts';
import {
  CONFIG_VARIABLE,
  RUN_DIRECTORY_VARIABLE,
  SIDECAR_COMMAND,
  SIDECAR_ROUTES,
  TOKEN_HEADER,
  TOKEN_VARIABLE,
} from '../../../src/protocol/pod.ts';
import type { WorkerConfig } from '../../../src/protocol/worker-config.ts';
import {
  STATE_LIMITS,
  type Problem,
  type QueueState,
  type WorkerPhase,
  type WorkerState,
} from '../../../src/protocol/worker-state.ts';
import { freePort } from '../../support/ports.ts';
import { startApp, type AppOptions } from '../../support/worker.ts';

export const PROBE = join(ROOT, 'src/probe');

const FAULTS: Problem['code'][] = [
  'HookFailed',
  'InvalidSetting',
  'NoHandBack',
  'QueuesOverridden',
  'UnknownSetting',
  'Unsupported',
  'UntestedCelery',
];

export interface PodOptions extends AppOptions {
  ledger: { url: string };
  acksLate?: boolean;
  /** What the pool asks for. By default two slots, adaptive prefetch and an hour to drain. */
  config?: Partial<WorkerConfig>;
  app?: string;
  /** More arguments for `celery worker`. */
  args?: string[];
  /** Python's arguments, in place of `-m celery ...`. */
  command?: string[];
  /** By default a random one. */
  host?: string;
  /** The sidecar's address. By default a free port of 127.0.0.1. */
  address?: { host: string; port: number };
  /** The sidecar's. By default a random one. */
  token?: string;
  /** The folder in which the pod's volume is made. */
  volumeIn?: string;
  /** False returns at once, without waiting until the worker consumes. */
  wait?: boolean;
}

export type Pod = Awaited<ReturnType<typeof startPod>>;

let bundle: Promise<string> | undefined;

/** The folder that the suite's setup has built, or else one that goes with this process. */
async function findBundle(): Promise<string> {
  if (process.env.RIG_BUNDLE) return process.env.RIG_BUNDLE;
  const folder = temporaryFolder('bundle');
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  await buildBundle(folder);
  return folder;
}

export async function startPod(options: PodOptions) {
  const host = options.host ?? `pod-${randomUUID().slice(0, 8)}`;
  const directory = temporaryFolder('pod', options.volumeIn);
  const address = options.address ?? { host: '127.0.0.1', port: await freePort() };
  const url = `http://${address.host}:${address.port}`;
  const script = join(await (bundle ??= findBundle()), 'sidecar.js');
  const config: WorkerConfig = {
    version: 1,
    defaultConcurrency: 2,
    prefetch: 'Adaptive',
    settings: {},
    transportOptions: {},
    shutdown: { timeoutSeconds: 3600, onTimeout: 'Abandon' },
    ...options.config,
  };
  const env = {
    [CONFIG_VARIABLE]: JSON.stringify(config),
    [RUN_DIRECTORY_VARIABLE]: directory,
  };
  const token = options.token ?? randomUUID();
  const headers = { [TOKEN_HEADER]: token };
  /** Every line of the watch, as the operator would get them. */
  const lines: WorkerState[] = [];
  let watching = Promise.resolve();
  let sidecar: Process;

  const request = (route: string) =>
    new Promise<IncomingMessage>((resolve, reject) => {
      get(url + route, { agent: false, headers }, resolve).on('error', reject);
    });

  async function startSidecar(): Promise<void> {
    const flags = SIDECAR_COMMAND.slice(1, -1);
    const where = [`--host=${address.host}`, `--port=${address.port}`];
    sidecar = new Process([process.execPath, ...flags, script, ...where], {
      env: { ...env, [TOKEN_VARIABLE]: token },
    });
    const watch = await waitFor('the sidecar', () => request(SIDECAR_ROUTES.watchWithTasks), {
      signal: sidecar.ended,
      timeoutMs: 60_000,
    });
    watching = (async () => {
      for await (const line of readLines(watch, STATE_LIMITS.bytes)) lines.push(JSON.parse(line));
    })().catch(() => {});
    await waitFor('the first state', () => lines.length > 0, { intervalMs: 10 });
  }

  const startWorker = () =>
    startApp(
      options.command ?? [
        ...`-m celery -A ${options.app ?? 'ledger_app'} worker -l INFO --without-mingle`.split(' '),
        `--hostname=celery@${host}`,
        ...(options.args ?? []),
      ],
      {
        ...options,
        env: {
          ...env,
          LEDGER_URL: options.ledger.url,
          LEDGER_ACKS_LATE: options.acksLate ? '1' : '0',
          PYTHONPATH: PROBE,
          PYTHONDONTWRITEBYTECODE: '1',
          ...options.env,
        },
      },
    );

  let worker = await startWorker();

  const state = () => lines.at(-1)!;
  const sum = (value: (queue: QueueState) => number) =>
    state().queues.reduce((total, queue) => total + value(queue), 0);

  /** Over all queues, by the latest state. */
  const counts = () => ({
    running: sum((queue) => queue.running),
    reserved: sum((queue) => queue.reserved),
    rateLimited: sum((queue) => queue.rateLimited),
    due: sum((queue) => queue.due.reduce((total, group) => total + group.count, 0)),
    received: sum((queue) => queue.totals.received),
    finished: sum((queue) => queue.totals.finished),
    handedBack: sum((queue) => queue.totals.handedBack),
  });

  async function waitForState<T>(description: string, check: (state: WorkerState) => T) {
    return waitFor(description, () => check(state()), { timeoutMs: 90_000, intervalMs: 25 }).catch(
      (error) => {
        const output = worker.output().slice(-3000) + sidecar.output();
        throw new Error(`${error.message}\n${JSON.stringify(state())}\n${output}`);
      },
    );
  }

  /** The sidecar's preStop. */
  const requestDrain = () => run([process.execPath, script, 'drain'], { env });

  /** As the kubelet deletes a pod. Resolves once both processes have ended. */
  async function remove({ graceSeconds = 120, forwardsSignals = true } = {}): Promise<Exit> {
    const graceOver = delay(graceSeconds * 1000, undefined, { ref: false });
    const preStop = request(SIDECAR_ROUTES.drained).then(
      (response) => void response.resume(),
      () => {},
    );
    await requestDrain();
    await Promise.race([preStop, graceOver]);
    if (forwardsSignals) worker.signal('SIGTERM');
    await Promise.race([worker.exited, graceOver]);
    sidecar.signal('SIGTERM');
    const [exit] = await Promise.all([worker.exited, sidecar.exited, watching]);
    return exit;
  }

  async function dispose(): Promise<void> {
    await Promise.all([worker.kill(), sidecar.kill()]);
    rmSync(directory, { recursive: true, force: true });
  }

  const pod = {
    /** The `host` of its ledger entries. */
    host,
    url,
    /** With the token. */
    headers,
    directory,
    get worker() {
      return worker;
    },
    /** As the kubelet does for a container that has ended. */
    restartWorker: async () => void (worker = await startWorker()),
    sidecar: () => sidecar,
    startSidecar,
    lines,
    state,
    counts,
    /** Its problems, without the advice on the app's settings. */
    faults: () => state().problems.filter(({ code }) => FAULTS.includes(code)),
    /** The latest row for each task name and queue. */
    tasks: () => [
      ...new Map(
        lines.flatMap((line) => line.tasks ?? []).map((row) => [`${row.name} ${row.queue}`, row]),
      ).values(),
    ],
    isReady: async () => (await request(SIDECAR_ROUTES.ready)).resume().statusCode === 200,
    waitForState,
    waitForPhase: (phase: WorkerPhase) => waitForState(phase, (state) => state.phase === phase),
    waitForCounts: (wanted: Partial<ReturnType<typeof counts>>) =>
      waitForState(JSON.stringify(wanted), () =>
        Object.entries(wanted).every(([name, n]) => counts()[name as keyof typeof wanted] === n),
      ),
    requestDrain,
    remove,
    dispose,
    [Symbol.asyncDispose]: dispose,
  };
  try {
    await startSidecar();
    if (options.wait ?? true) await pod.waitForPhase('Consuming');
  } catch (error) {
    await dispose();
    throw error;
  }
  return pod;
}
