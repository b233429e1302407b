import { X509Certificate } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import type { Endpoint, TlsChecks } from '../../celery/broker-url.ts';
import { BrokerError, type TlsSettings } from '../broker.ts';
import { errorCode } from './failure.ts';

/**
 * Puts the resource's TLS settings in place of whatever the URL says of certificates.
 * `secureScheme` is absent for a URL that has no way to ask for TLS.
 */
export function withTls<Url extends { endpoints: Endpoint[] }>(
  url: Url,
  tls: TlsSettings | undefined,
  secureScheme: string | undefined,
): Url {
  if (!tls) return url;
  const { endpoints } = url;
  // Otherwise a worker whose probe did not load would send its password in the clear.
  if (secureScheme !== undefined && endpoints.some((endpoint) => !endpoint.tls)) {
    const message = `spec.tls is set, so the URL must start with ${secureScheme}://`;
    throw new BrokerError('InvalidUrl', message);
  }
  if (tls.hasNoSecret && secureScheme === undefined) {
    throw new BrokerError('InvalidTls', 'spec.tls needs a secretName with this kind of broker');
  }
  const problem = tls.hasNoSecret ? undefined : filesProblem(tls);
  if (problem) throw new BrokerError('InvalidTls', `spec.tls: ${problem}`);
  return { ...url, endpoints: endpoints.map((endpoint) => ({ ...endpoint, tls: checksOf(tls) })) };
}

export function checksOf({ verifyHostName, hasNoSecret: _, ...files }: TlsSettings): TlsChecks {
  return { verifyCertificate: true, verifyHostName, files };
}

function filesProblem({ ca, cert, key }: TlsSettings): string | undefined {
  if ((cert === undefined) !== (key === undefined)) {
    return 'the Secret must have both tls.crt and tls.key, or neither';
  }
  if (ca === undefined && cert === undefined) {
    return 'the Secret must have ca.crt, or tls.crt with tls.key, or all three';
  }
  if (ca !== undefined && !isCertificate(ca)) return 'ca.crt must be a certificate in PEM form';
  if (cert !== undefined && !isCertificate(cert))
    return 'tls.crt must be a certificate in PEM form';
  try {
    createSecureContext({ cert, key });
    return undefined;
  } catch (error) {
    return errorCode(error).includes('MISMATCH')
      ? 'tls.key is not the key of tls.crt'
      : 'tls.key must be a private key in PEM form, with no passphrase';
  }
}

function isCertificate(pem: string): boolean {
  try {
    return new X509Certificate(pem).raw.length > 0;
  } catch {
    return false;
  }
}
