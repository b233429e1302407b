import { spawn } from 'node:child_process';
import { existsSync, mkdirSync, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { withLock } from '../cache.ts';
import { pauseLayer } from '../images/system-layers.ts';
import { isolated, removeCgroups, requireNamespaces } from '../isolation.ts';
import { waitForApiServer } from '../kube/api-server.ts';
import { connect, kubeEnvironment } from '../kube/client.ts';
import { type DebianPackage, requirePackages } from '../packages.ts';
import { tiedToParent } from '../processes.ts';
import { installPrograms, program } from '../programs.ts';
import { MissingRequirement, step } from '../progress.ts';
import { waitFor } from '../wait.ts';
import { KUBECONFIG, LOGS, PID_FILE, READY_FILE, STATE } from './layout.ts';

const NODE_SCRIPT = join(import.meta.dirname, 'node.ts');

function read(file: string): string {
  try {
    return readFileSync(file, 'utf8');
  } catch {
    return '';
  }
}

/** The process that holds the running cluster's namespaces. */
export function clusterPid(): number | undefined {
  const pid = Number(read(PID_FILE));
  // The number may have passed to another process since.
  return pid > 0 && read(`/proc/${pid}/cmdline`).includes(STATE) ? pid : undefined;
}

function childrenOf(pid: number): number[] {
  return read(`/proc/${pid}/task/${pid}/children`).split(' ').filter(Boolean).map(Number);
}

const NODE_PACKAGES: DebianPackage[] = [
  'catatonit',
  'containerd',
  'runc',
  'containernetworking-plugins',
  'iproute2',
  'nftables',
  'iptables',
  'conntrack',
  'openssl',
];

/**
 * Installs all that a cluster needs, since nothing can be downloaded from inside one. apt is slow
 * to start, so a caller names the packages that it will want later.
 */
export async function prepareCluster(...packages: DebianPackage[]): Promise<void> {
  await requireNamespaces('The local cluster');
  await Promise.all([requirePackages(...NODE_PACKAGES, ...packages), installPrograms()]);
  await pauseLayer();
}

/**
 * Starts the cluster, unless it is up, and says whether it did. Without `keep`, the kernel ends it
 * when this process ends.
 */
export async function startCluster({ keep = false } = {}): Promise<boolean> {
  await prepareCluster();
  return withLock('cluster', async () => {
    if (clusterPid() && existsSync(READY_FILE)) return false;
    await stopCluster();
    rmSync(STATE, { recursive: true, force: true });
    mkdirSync(LOGS, { recursive: true, mode: 0o700 });
    const logFile = join(LOGS, 'node.log');
    const log = openSync(logFile, 'w');
    const command = isolated(NODE_SCRIPT, STATE);
    const [file, args] = keep ? [command[0], command.slice(1)] : tiedToParent(command);
    const node = spawn(file, args, { cwd: STATE, detached: true, stdio: ['ignore', log, log] });
    writeFileSync(PID_FILE, String(node.pid));

    const ended = new AbortController();
    node.on('exit', () => ended.abort(new Error(`The cluster did not start:\n${read(logFile)}`)));
    node.unref();
    // A cluster that never became ready is not worth keeping.
    const abandon = () => node.kill('SIGKILL');
    process.on('exit', abandon);
    await step('Starting the cluster', () =>
      waitFor('the cluster', () => existsSync(READY_FILE), {
        timeoutMs: 400_000,
        signal: ended.signal,
      }),
    );
    process.off('exit', abandon);
    return true;
  });
}

export async function stopCluster(): Promise<void> {
  const pid = clusterPid();
  if (pid) {
    // The first process of a PID namespace is the last to go, and its parent waits for it.
    process.kill(childrenOf(pid)[0] ?? pid, 'SIGKILL');
    await waitFor('the cluster to end', () => !clusterPid(), { timeoutMs: 60_000 });
  }
  if (existsSync(PID_FILE)) removeCgroups('k8s.io');
  rmSync(PID_FILE, { force: true });
}

/** Kills the API server, and waits for its successor. To be called in the cluster's network. */
export async function restartApiServer(): Promise<void> {
  // Below the namespaces' holder come a shell, node.ts, and the parts.
  const parts = childrenOf(requireCluster()).flatMap(childrenOf).flatMap(childrenOf);
  const isApiServer = (pid: number) =>
    read(`/proc/${pid}/cmdline`).startsWith(program('kube-apiserver'));
  const pid = parts.find(isApiServer);
  if (!pid) throw new Error('The cluster has no API server');
  process.kill(pid, 'SIGKILL');
  await waitFor('the API server to end', () => !isApiServer(pid));
  await waitForApiServer(connect(KUBECONFIG));
}

export function requireCluster(): number {
  const pid = clusterPid();
  if (!pid) throw new MissingRequirement('The cluster is not up. Start it: npm run rig -- up');
  return pid;
}

/** A command line that runs in the cluster's network, with its kubectl, Helm and credentials. */
export async function inCluster(command: string[]): Promise<string[]> {
  const pid = requireCluster();
  const env = {
    ...kubeEnvironment(KUBECONFIG),
    PATH: `${await installPrograms()}:${process.env.PATH}`,
  };
  const variables = Object.entries(env).map((pair) => pair.join('='));
  return ['nsenter', `--net=/proc/${pid}/ns/net`, 'env', ...variables, ...command];
}
