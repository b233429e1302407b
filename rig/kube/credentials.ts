import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { run } from '../processes.ts';

const NEW_KEY = '-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 365'.split(' ');

/** Writes the certificates ca, api, admin and proxy, and a kubeconfig that needs no other file. */
export async function writeCredentials(
  folder: string,
  server: string,
  addresses: string[],
): Promise<string> {
  const certificate = (name: string, subject: string, ...more: string[]) => {
    const files = ['-keyout', `${name}.key`, '-out', `${name}.crt`];
    return run(['openssl', 'req', '-x509', ...NEW_KEY, ...files, '-subj', subject, ...more], {
      cwd: folder,
    });
  };
  const signed = '-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE'.split(' ');
  const names = [...addresses.map((address) => `IP:${address}`), 'DNS:kubernetes.default.svc'];
  await certificate('ca', '/CN=rig');
  await certificate('api', '/CN=api', ...signed, '-addext', `subjectAltName=${names.join()}`);
  await certificate('admin', '/O=system:masters/CN=admin', ...signed);
  await certificate('proxy', '/CN=front-proxy', ...signed);

  const data = (file: string) => readFileSync(join(folder, file), 'base64');
  const cluster = { server, 'certificate-authority-data': data('ca.crt') };
  const user = {
    'client-certificate-data': data('admin.crt'),
    'client-key-data': data('admin.key'),
  };
  const config = {
    apiVersion: 'v1',
    kind: 'Config',
    'current-context': 'rig',
    clusters: [{ name: 'rig', cluster }],
    users: [{ name: 'rig', user }],
    contexts: [{ name: 'rig', context: { cluster: 'rig', user: 'rig' } }],
  };
  const kubeconfig = join(folder, 'kubeconfig');
  writeFileSync(kubeconfig, JSON.stringify(config, null, 2), { mode: 0o600 });
  return kubeconfig;
}
