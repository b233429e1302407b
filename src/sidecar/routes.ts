import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { SIDECAR_ROUTES, TOKEN_HEADER, TOKEN_VARIABLE } from '../protocol/pod.ts';
import { readJson } from '../protocol/read.ts';
import { clearance, type Clearance } from '../protocol/trial.ts';
import { Access, withoutIds } from './access.ts';
import type { DrainWaiters } from './drain-waiters.ts';
import { stateLine } from './state-line.ts';
import type { Watches } from './watches.ts';
import type { WorkerView } from './worker-view.ts';

// An import would read every export, and so load the WebSocket client: 10 MiB, and half our start.
const { createServer } = process.getBuiltinModule('node:http');

const REQUEST_TIMEOUT_MS = 10_000;
const MOST_BODY_BYTES = 64 * 1024;
const SEND_TOKEN = `Send this container's ${TOKEN_VARIABLE} as ${TOKEN_HEADER}.`;

export interface RouteParts {
  view: WorkerView;
  watches: Watches;
  waiters: DrainWaiters;
  token: string | undefined;
  onClearance: (clearance: Clearance) => void;
}

export function createHttpServer(parts: RouteParts): Server {
  const scrape = sharedScrape(parts.view);
  const server = createServer(
    { requestTimeout: REQUEST_TIMEOUT_MS, headersTimeout: REQUEST_TIMEOUT_MS, keepAlive: true },
    (request, response) => {
      if (request.method === 'POST' && request.url === SIDECAR_ROUTES.clearance) {
        if (!access.isTrusted(request)) return reply(response, 403, SEND_TOKEN);
        return void takeClearance(request, response, parts.onClearance);
      }
      if (request.method !== 'GET') {
        return reply(response.setHeader('allow', 'GET'), 405, 'Only GET is served.');
      }
      const [path, query] = (request.url ?? '').split('?', 2);
      if (path === SIDECAR_ROUTES.metrics) return scrape(response);
      route(parts, path, new URLSearchParams(query), access.isTrusted(request), response);
    },
  );
  const access = new Access(server, parts.token);
  return server;
}

function route(
  { view, watches, waiters }: RouteParts,
  path: string | undefined,
  query: URLSearchParams,
  isTrusted: boolean,
  response: ServerResponse,
): void {
  switch (path) {
    case SIDECAR_ROUTES.health:
      return reply(response, 200, 'ok');
    case SIDECAR_ROUTES.ready:
      return reply(response, view.isReady() ? 200 : 503, view.phase());
    case SIDECAR_ROUTES.state:
      response.writeHead(200, { 'content-type': 'application/json' });
      response.end(stateLine(isTrusted ? view.state() : withoutIds(view.state())));
      return;
    case SIDECAR_ROUTES.running:
      if (!isTrusted) return reply(response, 403, SEND_TOKEN);
      response.writeHead(200, { 'content-type': 'application/json' });
      response.end(`${JSON.stringify(view.runningTasks())}\n`);
      return;
    case SIDECAR_ROUTES.watch:
      response.writeHead(200, { 'content-type': 'application/x-ndjson' });
      return watches.add(response, query.get('tasks') === 'true', isTrusted);
    case SIDECAR_ROUTES.drained: {
      const who = query.get('for') === 'other' ? 'other' : 'worker';
      const withdraw = waiters.add(() => reply(response, 200, view.phase()), who, isTrusted);
      if (withdraw) response.on('close', withdraw);
      else reply(response, 429, 'Too many requests are waiting.');
      return;
    }
    default:
      return reply(response, 404, 'No such route.');
  }
}

async function takeClearance(
  request: IncomingMessage,
  response: ServerResponse,
  onClearance: RouteParts['onClearance'],
): Promise<void> {
  if (!(Number(request.headers['content-length']) <= MOST_BODY_BYTES)) {
    return reply(response, 413, `Give a content-length of at most ${MOST_BODY_BYTES}.`);
  }
  try {
    const body = await request.setEncoding('utf8').toArray();
    onClearance(readJson(clearance, body.join(''), 'refuse'));
    reply(response, 202, 'Passed on.');
  } catch {
    reply(response, 400, 'That is no clearance.');
  }
}

/** Scrapes that arrive together share one rendering, which can take megabytes. */
function sharedScrape(view: WorkerView): (response: ServerResponse) => void {
  let rendering: Promise<{ type: string; body: Buffer }> | undefined;
  const render = async (): Promise<{ type: string; body: Buffer }> => {
    // Loaded on first use, to keep it out of the pod's start.
    const { METRICS_CONTENT_TYPE, renderMetrics } = await import('./metrics.ts');
    const text = await renderMetrics({ state: view.state(), tasks: [...view.tasks] });
    return { type: METRICS_CONTENT_TYPE, body: Buffer.from(text) };
  };
  return (response) => {
    response.setTimeout(REQUEST_TIMEOUT_MS, () => response.destroy());
    rendering ??= render().finally(() => (rendering = undefined));
    rendering.then(
      ({ type, body }) => response.writeHead(200, { 'content-type': type }).end(body),
      () => reply(response, 500, 'The metrics could not be rendered.'),
    );
  };
}

function reply(response: ServerResponse, status: number, text: string): void {
  response.writeHead(status, { 'content-type': 'text/plain' }).end(`${text}\n`);
}
