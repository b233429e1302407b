import { rmSync } from 'node:fs';
import { join } from 'node:path';
import {
  etcdCommand,
  apiServerCommand,
  waitForApiServer,
  waitForOurKinds,
} from '../../../rig/kube/api-server.ts';
import { connect, type Kube } from '../../../rig/kube/client.ts';
import { writeCredentials } from '../../../rig/kube/credentials.ts';
import { requirePackages } from '../../../rig/packages.ts';
import { ROOT, temporaryFolder } from '../../../rig/paths.ts';
import { Process } from '../../../rig/processes.ts';
import { installPrograms, program } from '../../../rig/programs.ts';
import { freePort } from '../ports.ts';

export async function applyCrds(kube: Kube): Promise<void> {
  const files = ['--filename', join(ROOT, 'crds')];
  await kube.kubectl(['apply', '--server-side', '--force-conflicts', ...files]);
  await waitForOurKinds(kube.kubectl);
}

function managerCommand(kubeconfig: string): string[] {
  return [
    program('kube-controller-manager'),
    `--kubeconfig=${kubeconfig}`,
    '--controllers=deployment,replicaset,disruption,nodelifecycle',
    '--node-monitor-period=1s',
    '--node-monitor-grace-period=15s',
    '--kube-api-qps=200',
    '--kube-api-burst=400',
    '--leader-elect=false',
    '--secure-port=0',
  ];
}

export type ControlPlane = Awaited<ReturnType<typeof startControlPlane>>;

/**
 * etcd and an API server on loopback, with our CRDs. It needs no root. Nothing else of Kubernetes
 * runs: a Deployment makes no pods, nothing is garbage-collected, and a test writes pods' status.
 * `controllers` adds Kubernetes' own for Deployments, ReplicaSets, budgets and nodes.
 */
export async function startControlPlane({
  crds = true,
  controllers = false,
  args = [] as string[],
} = {}) {
  await requirePackages('openssl');
  await installPrograms();
  const folder = temporaryFolder('control-plane');
  const [port, etcdPort, peerPort] = [await freePort(), await freePort(), await freePort()];
  const kube = connect(await writeCredentials(folder, `https://127.0.0.1:${port}`, ['127.0.0.1']));
  const etcd = new Process(etcdCommand(join(folder, 'etcd'), etcdPort, peerPort));
  let apiServer: Process;
  let manager: Process | undefined;

  async function startApiServer(): Promise<void> {
    const command = [
      ...apiServerCommand('127.0.0.1', port, etcdPort),
      // A loopback address cannot be a Service's endpoint, and no controller makes accounts here.
      '--endpoint-reconciler-type=none',
      '--disable-admission-plugins=ServiceAccount',
      ...args,
    ];
    apiServer = new Process(command, { cwd: folder });
    await waitForApiServer(kube, AbortSignal.any([apiServer.ended, etcd.ended]));
  }

  async function dispose(): Promise<void> {
    await Promise.all([manager?.kill(), apiServer.kill(), etcd.kill()]);
    rmSync(folder, { recursive: true, force: true });
  }

  try {
    await startApiServer();
    if (controllers) manager = new Process(managerCommand(kube.kubeconfig), { cwd: folder });
    if (crds) await applyCrds(kube);
  } catch (error) {
    await dispose();
    throw error;
  }
  return {
    ...kube,
    startApiServer,
    /** Kills the API server. etcd keeps the data. */
    stopApiServer: () => apiServer.kill(),
    /** Connections stay open and fall silent. */
    freezeApiServer: () => apiServer.freeze(),
    thawApiServer: () => apiServer.thaw(),
    dispose,
    [Symbol.asyncDispose]: dispose,
  };
}
