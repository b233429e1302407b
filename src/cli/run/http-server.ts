import { once } from 'node:events';
import http from 'node:http';
import { METRICS_CONTENT_TYPE } from '../../telemetry/families.ts';

export interface ServerOptions {
  /** Absent: every address. */
  host?: string;
  port: number;
  /** Gets the client's address if it is a Prometheus. */
  renderMetrics: (prometheus: string | undefined) => Promise<Buffer[]>;
  isReady: () => boolean;
}

/** Health and metrics. No route changes anything, or calls a broker or the API server. */
export async function startServer(options: ServerOptions): Promise<http.Server> {
  const server = http.createServer({ requestTimeout: 10_000 }, (request, response) => {
    answer(request, options).then(
      ([code, body, type = 'text/plain']) => {
        response.writeHead(code, { 'content-type': type });
        for (const chunk of [body].flat()) response.write(chunk);
        response.end();
      },
      () => response.writeHead(500).end(),
    );
  });
  server.maxConnections = 256;
  // A client that stops reading must not hold a scrape's megabytes for good.
  server.timeout = 30_000;
  await once(server.listen(options.port, options.host), 'listening');
  return server;
}

async function answer(
  { method, url = '', headers, socket }: http.IncomingMessage,
  { renderMetrics, isReady }: ServerOptions,
): Promise<[code: number, body: string | Buffer[], type?: string]> {
  if (method !== 'GET' && method !== 'HEAD') return [405, 'only GET is served\n'];
  switch (url.split('?')[0]) {
    case '/healthz':
      return [200, 'ok\n'];
    case '/readyz':
      return isReady() ? [200, 'ok\n'] : [503, 'still reading from the API server\n'];
    case '/metrics': {
      const isPrometheus = 'x-prometheus-scrape-timeout-seconds' in headers;
      const body = await renderMetrics(isPrometheus ? socket.remoteAddress : undefined);
      return [200, body, METRICS_CONTENT_TYPE];
    }
    default:
      return [404, 'the routes are /healthz, /readyz and /metrics\n'];
  }
}
