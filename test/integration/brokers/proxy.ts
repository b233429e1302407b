import { EventEmitter, once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { createServer as createTlsServer, type TlsOptions } from 'node:tls';
import { freePort } from '../../support/ports.ts';
import { edited } from './support.ts';

/** Stands before a broker, to count connections and to fail as networks do. */
export async function startProxy(brokerUrl: string, tls?: TlsOptions, host = '127.0.0.1') {
  const { hostname, port: brokerPort } = new URL(brokerUrl);
  const clients = new Set<Socket>();
  const silenced = new WeakSet<Socket>();
  const traffic = { accepted: 0, bytesToClients: 0, sent: '', dropped: 0 };
  const heartbeats = new EventEmitter();
  let unwanted: string | undefined;
  let fatalRequest: string | undefined;

  function relay(client: Socket): void {
    traffic.accepted++;
    clients.add(client);
    const broker = connect(Number(brokerPort), hostname).setNoDelay();
    let isLastRequest = false;
    let isHeartbeat = false;
    client.setNoDelay().on('data', (data: Buffer) => {
      traffic.sent = (traffic.sent + data.toString('latin1')).slice(-1_000_000);
      if (silenced.has(client)) return;
      broker.write(data);
      isHeartbeat = data.includes('worker.heartbeat');
      isLastRequest ||= fatalRequest !== undefined && data.includes(fatalRequest);
    });
    broker.on('data', (data: Buffer) => {
      traffic.bytesToClients += data.length;
      if (isLastRequest || (unwanted !== undefined && data.includes(unwanted))) {
        silenced.add(client);
        traffic.dropped++;
      }
      if (!silenced.has(client)) client.write(data);
      if (isHeartbeat) heartbeats.emit('answered');
    });
    client.on('error', () => {}).on('close', () => (clients.delete(client), broker.destroy()));
    // The client is left to close its own end, so that a leak shows.
    broker.on('error', () => {}).on('close', () => silenced.has(client) || client.end());
  }

  const server = tls ? createTlsServer(tls, relay) : createServer(relay);
  const port = await freePort(host);
  const cut = () => clients.forEach((client) => client.destroy());
  const start = () => once(server.listen(port, host), 'listening');
  const stop = () => (server.close(), cut());
  await start();
  return {
    url: edited(brokerUrl, { port: String(port) }),
    port,
    traffic,
    connections: () => clients.size,
    /** Open connections lose all that is sent from now on, without being closed. */
    silence: () => clients.forEach((client) => silenced.add(client)),
    /** A connection is silenced as the broker sends it this text. */
    dropRepliesWith: (text: string | undefined) => void (unwanted = text),
    /** A connection is silenced as the broker answers a request with this text. */
    dropRepliesAfter: (text: string | undefined) => void (fatalRequest = text),
    cut,
    start,
    stop,
    /**
     * For a worker that must drop its connection to Redis. If Celery's heartbeat meets the outage
     * first, it holds the event loop until Redis is back.
     */
    async stopBetweenHeartbeats() {
      await once(heartbeats, 'answered', { signal: AbortSignal.timeout(30_000) });
      stop();
    },
    [Symbol.dispose]: stop,
  };
}
