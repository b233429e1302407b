import { readFileSync, writeFileSync } from 'node:fs';
import type { Namespace } from './namespace.ts';

/** Writes a kubeconfig that logs in as one of the namespace's ServiceAccounts. Returns its path. */
export async function kubeconfigOf(namespace: Namespace, account: string): Promise<string> {
  const config = JSON.parse(readFileSync(namespace.kube.kubeconfig, 'utf8'));
  config.users[0].user = { token: (await namespace.kubectl(['create', 'token', account])).trim() };
  const path = `${namespace.kube.kubeconfig}-${namespace.name}`;
  writeFileSync(path, JSON.stringify(config));
  return path;
}
