import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { getCACertificates, setDefaultCACertificates } from 'node:tls';
import { requirePackages } from '../../../rig/packages.ts';
import { temporaryFolder } from '../../../rig/paths.ts';
import { run } from '../../../rig/processes.ts';

/** A self-signed certificate for the name localhost, and not for its address. */
export async function makeCertificate() {
  await requirePackages('openssl');
  const folder = temporaryFolder('tls');
  const certFile = join(folder, 'tls.crt');
  const keyFile = join(folder, 'tls.key');
  const request =
    'openssl req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:P-256 ' +
    '-subj /CN=localhost -addext subjectAltName=DNS:localhost';
  await run([...request.split(' '), '-out', certFile, '-keyout', keyFile]);
  const cert = readFileSync(certFile, 'utf8');
  return {
    certFile,
    keyFile,
    cert,
    key: readFileSync(keyFile, 'utf8'),
    /** Does for this process what NODE_EXTRA_CA_CERTS does for the operator. */
    trust: () => setDefaultCACertificates([...getCACertificates(), cert]),
    [Symbol.dispose]: () => rmSync(folder, { recursive: true, force: true }),
  };
}
