import type { Endpoint } from '../../celery/broker-url.ts';
import { messageOf } from '../../support/errors.ts';
import { BrokerError } from '../broker.ts';
import { DeadlineError } from './deadline.ts';
import { LookupError } from './resolve.ts';
import { hostAndPort } from './socket.ts';

const CHECK_PATH = 'check that it is running and that no NetworkPolicy keeps the operator out';

/** How a kind of broker's settings say it. */
export interface TlsWording {
  asksForTls: string;
  skipsHostName: string;
  skipsCertificate?: string;
}

const IN_THE_URL: TlsWording = {
  asksForTls: 'rediss://',
  skipsHostName: 'ssl_check_hostname=false in the URL',
  skipsCertificate: 'ssl_cert_reqs=none in the URL',
};

/** Words for a failure below the broker's protocol: DNS, TCP or TLS. */
export function networkFailure(
  error: unknown,
  endpoint: Endpoint,
  wording = IN_THE_URL,
): BrokerError {
  return new BrokerError(
    'Unreachable',
    `cannot reach ${hostAndPort(endpoint)}: ${cause(error, endpoint, wording)}`,
  );
}

function cause(error: unknown, endpoint: Endpoint, wording: TlsWording): string {
  const checkScheme = `check the port, and whether the broker expects TLS (${wording.asksForTls})`;
  if (error instanceof AggregateError) return cause(error.errors[0], endpoint, wording);
  if (error instanceof LookupError) return error.message;
  if (error instanceof DeadlineError) {
    // Redis stays silent when it is sent a TLS greeting on its plain port.
    return `${error.message}; ${CHECK_PATH}${endpoint.tls ? ', and that this port expects TLS' : ''}`;
  }
  const code = errorCode(error);
  if (code === 'ECONNREFUSED') return 'connection refused; check the port, and that it is running';
  if (/^E(?:HOSTUNREACH|NETUNREACH|TIMEDOUT|ADDRNOTAVAIL|PERM)$/.test(code)) {
    return `no route to it (${code}); ${CHECK_PATH}`;
  }
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') {
    const way = endpoint.tls?.files ? 'spec.tls.verifyHostName: false' : wording.skipsHostName;
    return `its certificate is for another host name; use that name, or ${way}`;
  }
  if (/^ERR_SSL_.*(?:CERTIFICATE|HANDSHAKE_FAILURE|UNKNOWN_CA)/.test(code)) {
    return `it refused the TLS handshake (${code}); give spec.tls a tls.crt and tls.key that it trusts`;
  }
  if (code.startsWith('ERR_SSL_')) return `the TLS handshake failed (${code}); ${checkScheme}`;
  if (/CERT|UNABLE_TO_VERIFY/.test(code)) {
    const skip = endpoint.tls?.files ? undefined : wording.skipsCertificate;
    return `its certificate is not trusted (${code}); the operator opens no file named in a URL, so give spec.tls the ca.crt that signed it${skip ? `, or check nothing with ${skip}` : ''}`;
  }
  return `the connection ended (${quote(error, endpoint)}); if this lasts, ${checkScheme}`;
}

/** Keeps Node's error code. A library's own words can quote a reply. */
export function withoutText(error: unknown): unknown {
  if (error instanceof AggregateError) return withoutText(error.errors[0]);
  if (error instanceof DeadlineError || error instanceof LookupError) return error;
  const code = /^[A-Z][A-Z0-9_/]{0,63}$/.exec(errorCode(error))?.[0];
  return Object.assign(new Error(code ?? 'no valid reply'), { code });
}

export function errorCode(error: unknown): string {
  return error instanceof Error && 'code' in error ? String(error.code) : '';
}

/** A library's or a server's own words, made fit for a condition. */
export function quote(error: unknown, { password }: Pick<Endpoint, 'password'> = {}): string {
  // Redis repeats the arguments of a command that it does not know, cut short.
  const text = messageOf(error).replace(/,? with args beginning with.*/s, '');
  return (password ? text.replaceAll(password, '***') : text)
    .slice(0, 300)
    .replaceAll(/[^ -~]+/g, ' ')
    .trim();
}
