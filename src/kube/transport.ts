import http from 'node:http';
import https from 'node:https';
import { KubeConfig } from '@kubernetes/client-node';
import { messageOf } from '../support/errors.ts';
import { ApiError, unreachable } from './errors.ts';

export interface ConnectionOptions {
  kubeconfig?: string;
  context?: string;
}

export interface Request {
  method: string;
  path: string;
  headers: Record<string, string>;
  body?: string;
  signal: AbortSignal;
}

// Reading credentials touches files and may run a plugin, which is too slow for every call.
const CREDENTIALS_MAX_AGE_MS = 30_000;
/** Behind the API server's proxy, it is a pod that answers. */
const LONGEST_ERROR = 8 * 1024 * 1024;

/**
 * HTTP to the API server. The client library supplies only the credentials: its own calls open
 * a connection each, have no deadline, and drop the fields that its models do not know.
 */
export class Transport {
  readonly defaultNamespace: string;
  /** For messages: which API server this is, and where its address came from. */
  readonly description: string;
  readonly #config = new KubeConfig();
  readonly #server: URL;
  readonly #protocol: typeof http | typeof https;
  /** Absent behind a proxy, where the library's agent is needed. */
  readonly #agent: http.Agent | undefined;
  #credentials?: { readAt: number; options: Promise<https.RequestOptions> };

  /** Follows kubectl: the given file, else KUBECONFIG, else ~/.kube/config, else the pod's own. */
  constructor({ kubeconfig, context }: ConnectionOptions) {
    try {
      if (kubeconfig === undefined) this.#config.loadFromDefault();
      else this.#config.loadFromFile(kubeconfig);
    } catch (error) {
      // Past its first line, a YAML error quotes the file, credentials and all.
      const cause = messageOf(error).split('\n')[0];
      throw new Error(`cannot read the kubeconfig: ${cause}`, { cause: error });
    }
    if (context !== undefined) this.#config.setCurrentContext(context);
    const current = this.#config.getCurrentContext();
    const cluster = this.#config.getCurrentCluster();
    if (!cluster) {
      throw new Error(`the kubeconfig has no context "${current ?? ''}"; pick one with --context`);
    }
    // With no configuration at all, the library makes one up under this name.
    if (current === 'loaded-context') {
      throw new Error('found no cluster: pass --kubeconfig, set KUBECONFIG, or run in a pod');
    }
    this.defaultNamespace = this.#config.getContextObject(current)?.namespace ?? 'default';
    const server = URL.parse(cluster.server);
    if (!server?.protocol.startsWith('http')) {
      throw new Error(
        `the server of the context "${current}" must be a URL that starts with https://`,
      );
    }
    this.#server = server;
    const source = current === 'inClusterContext' ? '' : ` (context "${current}")`;
    this.description = `the Kubernetes API at ${server.origin}${source}`;
    this.#protocol = this.#server.protocol === 'http:' ? http : https;
    this.#agent = cluster.proxyUrl
      ? undefined
      : new this.#protocol.Agent({ keepAlive: true, timeout: 20_000, maxFreeSockets: 32 });
  }

  /** Resolves once the headers of a successful answer are in. The signal bounds the body too. */
  async send({ method, path, headers, body, signal }: Request): Promise<http.IncomingMessage> {
    const credentials = await this.#readCredentials().catch((error: unknown) => {
      const problem = `cannot get credentials for ${this.description}: ${messageOf(error)}`;
      throw new Error(problem, { cause: error });
    });
    const url = new URL(this.#server.pathname.replace(/\/$/, '') + path, this.#server);
    const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
      const options = {
        ...credentials,
        agent: this.#agent ?? credentials.agent,
        method,
        headers: {
          ...(credentials.headers as http.OutgoingHttpHeaders),
          ...headers,
          // Node leaves the length out for DELETE, whose body the server then ignores.
          ...(body !== undefined && { 'content-length': Buffer.byteLength(body) }),
        },
        signal,
      };
      this.#protocol
        .request(url, options, resolve)
        .on('error', (error) =>
          reject(signal.aborted ? error : unreachable(this.description, error)),
        )
        .end(body);
    });
    const code = response.statusCode ?? 0;
    if (code >= 200 && code < 300) return response;

    if (code === 401) this.#credentials = undefined;
    const retryAfterMs = (Number(response.headers['retry-after']) || 0) * 1000;
    const text = await readText(response, LONGEST_ERROR);
    const message = statusMessage(code, text);
    const refused = `${this.description} refused the credentials (${message}); renew them`;
    throw new ApiError(code, code === 401 ? refused : message, retryAfterMs);
  }

  close(): void {
    this.#agent?.destroy();
  }

  #readCredentials(): Promise<https.RequestOptions> {
    const now = performance.now();
    if (!this.#credentials || now - this.#credentials.readAt > CREDENTIALS_MAX_AGE_MS) {
      const options: https.RequestOptions = { headers: {} };
      const applied = this.#config.applyToHTTPSOptions(options).then(() => options);
      applied.catch(() => (this.#credentials = undefined));
      this.#credentials = { readAt: now, options: applied };
    }
    return this.#credentials.options;
  }
}

/** It stops reading once it has `maxLength` characters. */
export async function readText(
  response: http.IncomingMessage,
  maxLength = Infinity,
): Promise<string> {
  let text = '';
  for await (const chunk of response.setEncoding('utf8')) {
    text += chunk as string;
    if (text.length >= maxLength) break;
  }
  return text;
}

function statusMessage(code: number, body: string): string {
  try {
    const { message } = JSON.parse(body) as { message?: unknown };
    if (typeof message === 'string') return message;
  } catch {
    // A proxy in front of the API server answers in its own way.
  }
  return `the API server answered ${code}: ${body.slice(0, 200)}`;
}
