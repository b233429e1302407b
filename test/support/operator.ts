// For tests of the `operator` project: the real bundle as a process, against a real API server.
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import type { TestContext } from 'vitest';
import { connect, type Kube } from '../../rig/kube/client.ts';
import { attempt, Process, type RunOptions } from '../../rig/processes.ts';
import { waitFor } from '../../rig/wait.ts';
import { createNamespace, type Namespace } from './kube/namespace.ts';
import { freePort } from './ports.ts';

export const SIDECAR_IMAGE = 'localhost/celery-operator:dev';

export function fromSetup(variable: string): string {
  const value = process.env[variable];
  if (!value) throw new Error(`${variable} is not set. The vitest project's global setup sets it.`);
  return value;
}

let shared: Kube | undefined;

/** The API server that this run's tests share. */
export function sharedKube(): Kube {
  return (shared ??= connect(fromSetup('RIG_KUBECONFIG')));
}

export function freshNamespace(kube = sharedKube()): Promise<Namespace> {
  return createNamespace(kube);
}

/** Runs `celery-operator ARGS` to its end. It can reach no cluster but the rig's. */
export function cli(
  args: string[],
  { cpuSeconds, ...options }: RunOptions & { cpuSeconds?: number } = {},
) {
  const env = { KUBECONFIG: fromSetup('RIG_KUBECONFIG'), ...options.env };
  const bundle = join(fromSetup('RIG_BUNDLE'), 'celery-operator.js');
  const capped = cpuSeconds === undefined ? [] : ['prlimit', `--cpu=${cpuSeconds}`];
  return attempt([...capped, process.execPath, bundle, ...args], { ...options, env });
}

export interface OperatorOptions {
  /** The one namespace that it watches, and where it keeps its Lease. */
  namespace: Namespace;
  /** More arguments for `run`. They come last, so they win. */
  args?: string[];
  env?: Record<string, string>;
  /** The name that it holds the Lease under. */
  identity?: string;
  /** To reach the API server another way, such as through a proxy. */
  kubeconfig?: string;
  /** A folder from `buildBundle`, for a caller outside vitest. */
  bundle?: string;
  /** False returns at once, without waiting for /readyz. */
  wait?: boolean;
}

export type Operator = Awaited<ReturnType<typeof startOperator>>;

export async function startOperator(options: OperatorOptions) {
  const { namespace, args = [], identity = `operator-${randomUUID().slice(0, 8)}` } = options;
  const kubeconfig = options.kubeconfig ?? namespace.kube.kubeconfig;
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const command = [
    process.execPath,
    join(options.bundle ?? fromSetup('RIG_BUNDLE'), 'celery-operator.js'),
    'run',
    `--kubeconfig=${kubeconfig}`,
    `--namespace=${namespace.name}`,
    `--leader-election-namespace=${namespace.name}`,
    `--port=${port}`,
    `--sidecar-image=${SIDECAR_IMAGE}`,
    ...args,
  ];
  const env = { KUBECONFIG: kubeconfig, POD_NAME: identity, ...options.env };
  const operator = new Process(command, { env });
  const get = (path: string) => fetch(url + path, { signal: AbortSignal.timeout(10_000) });
  const dispose = async () => {
    await operator.kill();
  };
  if (options.wait ?? true) {
    await waitFor('the operator to be ready', async () => (await get('/readyz')).ok, {
      timeoutMs: 60_000,
      signal: operator.ended,
    }).catch(async (error) => {
      await dispose();
      throw new Error(`The operator did not start:\n${operator.output()}`, { cause: error });
    });
  }
  return Object.assign(operator, {
    identity,
    url,
    metrics: async () => (await get('/metrics')).text(),
    /** Its JSON log lines so far, parsed. */
    logs: (): any[] =>
      operator
        .output()
        .split('\n')
        .filter((line) => line.startsWith('{') && line.endsWith('}'))
        .map((line) => JSON.parse(line)),
    dispose,
    [Symbol.asyncDispose]: dispose,
  });
}

/** A fresh namespace with an operator on it. A test that fails shows the state of both. */
export async function namespaceWithOperator(
  { task, onTestFinished }: Pick<TestContext, 'task' | 'onTestFinished'>,
  options: Omit<OperatorOptions, 'namespace'> & { kube?: Kube } = {},
) {
  const namespace = await freshNamespace(options.kube);
  const operator = await startOperator({ ...options, namespace });
  onTestFinished(async () => {
    await operator.dispose();
    if (task.result?.state !== 'fail') return;
    const state = await namespace.describe().catch(String);
    console.error(`${task.name}\n${state}\n${operator.output().slice(-8000)}`);
  });
  return { namespace, operator };
}
