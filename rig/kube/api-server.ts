import { KINDS } from '../../src/api/kinds.ts';
import { program } from '../programs.ts';
import { waitFor } from '../wait.ts';
import type { Kube } from './client.ts';

export function etcdCommand(data: string, clientPort: number, peerPort: number): string[] {
  const [client, peer] = [clientPort, peerPort].map((port) => `http://127.0.0.1:${port}`);
  return [
    program('etcd'),
    `--data-dir=${data}`,
    '--unsafe-no-fsync',
    '--log-level=warn',
    `--listen-client-urls=${client}`,
    `--advertise-client-urls=${client}`,
    `--listen-peer-urls=${peer}`,
    `--initial-advertise-peer-urls=${peer}`,
    `--initial-cluster=default=${peer}`,
  ];
}

/** To be run in the folder that `writeCredentials` filled. */
export function apiServerCommand(address: string, port: number, etcdPort: number): string[] {
  return [
    program('kube-apiserver'),
    `--etcd-servers=http://127.0.0.1:${etcdPort}`,
    `--bind-address=${address}`,
    `--advertise-address=${address}`,
    `--secure-port=${port}`,
    '--service-cluster-ip-range=198.18.2.0/24',
    '--authorization-mode=RBAC',
    // Off by default, but on in OpenShift: it holds the chart's RBAC to the stricter rule.
    '--enable-admission-plugins=OwnerReferencesPermissionEnforcement',
    '--tls-cert-file=api.crt',
    '--tls-private-key-file=api.key',
    '--client-ca-file=ca.crt',
    '--service-account-key-file=api.crt',
    '--service-account-signing-key-file=api.key',
    '--service-account-issuer=https://kubernetes.default.svc',
  ];
}

export async function waitForApiServer(kube: Kube, signal?: AbortSignal): Promise<void> {
  await waitFor('the API server', () => kube.request('GET', '/readyz'), {
    timeoutMs: 180_000,
    intervalMs: 250,
    signal,
  });
}

/** It also refreshes kubectl's cache, without which `kubectl get celery` knows no such category. */
export async function waitForOurKinds(kubectl: (args: string[]) => Promise<string>): Promise<void> {
  await waitFor(
    'the CRDs to be served',
    async () => {
      const served = await kubectl(['api-resources', '--categories=celery', '--output=name']);
      return KINDS.every(({ plural }) => served.includes(plural));
    },
    { timeoutMs: 60_000 },
  );
}
