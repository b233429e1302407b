import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { callbackify } from 'node:util';
import type { Endpoint } from '../../celery/broker-url.ts';
import { CALL_DEADLINE_MS } from './link.ts';
import { resolveHost } from './resolve.ts';

export type SocketOptions = net.TcpNetConnectOpts & tls.ConnectionOptions;

export function hostAndPort({ host, port }: Endpoint): string {
  return net.isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Options for net.connect or tls.connect. Aborting the signal destroys the socket. */
export async function socketOptions(
  { host, port, tls: checks }: Endpoint,
  namespace: string | undefined,
  signal: AbortSignal,
): Promise<SocketOptions> {
  const found = await resolveHost(host, namespace, signal);
  signal.throwIfAborted();
  const addresses = found.map((address) => ({ address, family: net.isIP(address) }));
  return {
    host,
    port,
    signal,
    noDelay: true,
    autoSelectFamily: true,
    lookup: (_host, _options, callback) => process.nextTick(callback, null, addresses),
    ...(checks && {
      ...checks.files,
      servername: net.isIP(host) ? undefined : host,
      rejectUnauthorized: checks.verifyCertificate,
      checkServerIdentity: checks.verifyHostName ? tls.checkServerIdentity : () => undefined,
    }),
  };
}

export async function openSocket(
  endpoint: Endpoint,
  namespace: string | undefined,
  signal: AbortSignal,
): Promise<net.Socket> {
  const options = await socketOptions(endpoint, namespace, signal);
  const socket = endpoint.tls ? tls.connect(options) : net.connect(options);
  // Whoever is waiting on the socket hears of its errors; one that nobody hears is fatal.
  socket.on('error', () => {});
  await once(socket, endpoint.tls ? 'secureConnect' : 'connect');
  return socket;
}

/** For an HTTP agent, which finds its hosts by itself. */
export function lookupIn(namespace: string | undefined): net.LookupFunction {
  const lookUp = callbackify(async (host: string) => {
    const found = await resolveHost(host, namespace, AbortSignal.timeout(CALL_DEADLINE_MS));
    return found.map((address) => ({ address, family: net.isIP(address) }));
  });
  return (host, _options, callback) => lookUp(host, callback);
}

/** Well above the largest answer of a real server. */
const MOST_UNASKED_BYTES = 64 * 1024 * 1024;

/** For a library that would gather whatever a server sends. It counts from our last request. */
export function boundReplies(socket: net.Socket): void {
  let [written, bytes] = [0, 0];
  socket.on('data', ({ length }: Buffer) => {
    bytes = (socket.bytesWritten === written ? bytes : 0) + length;
    written = socket.bytesWritten;
    if (bytes > MOST_UNASKED_BYTES) socket.destroy();
  });
}
