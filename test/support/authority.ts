import { copyFileSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { requirePackages } from '../../rig/packages.ts';
import { temporaryFolder } from '../../rig/paths.ts';
import { run } from '../../rig/processes.ts';

export type Authority = Awaited<ReturnType<typeof makeAuthority>>;
export type Issued = Awaited<ReturnType<Authority['issue']>>;

const REQUEST = 'openssl req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:P-256';

/** A private CA. */
export async function makeAuthority() {
  await requirePackages('openssl');
  const root = temporaryFolder('ca');
  const request = (cwd: string, options: string) =>
    run(`${REQUEST} ${options}`.split(' '), { cwd });
  await request(root, '-subj /CN=ca -out ca.crt -keyout ca.key -addext keyUsage=keyCertSign');

  /** A certificate for one address alone, in a folder that is laid out as a mounted Secret. */
  async function issue(name: string, address = '127.0.0.1') {
    const folder = join(root, name);
    mkdirSync(folder);
    copyFileSync(join(root, 'ca.crt'), join(folder, 'ca.crt'));
    await request(
      folder,
      `-subj /CN=${name} -CA ../ca.crt -CAkey ../ca.key -out tls.crt -keyout tls.key ` +
        `-addext subjectAltName=IP:${address} -addext basicConstraints=CA:FALSE`,
    );
    const read = (file: string) => readFileSync(join(folder, file), 'utf8');
    return { folder, files: { ca: read('ca.crt'), cert: read('tls.crt'), key: read('tls.key') } };
  }
  return { issue, [Symbol.dispose]: () => rmSync(root, { recursive: true, force: true }) };
}

/** Lines for a Redis or a sentinel that asks every client for a certificate. */
export function redisTlsConfig(port: number, { folder }: Issued): string[] {
  return [
    `tls-port ${port}`,
    `tls-cert-file ${folder}/tls.crt`,
    `tls-key-file ${folder}/tls.key`,
    `tls-ca-cert-file ${folder}/ca.crt`,
    'tls-replication yes',
  ];
}
