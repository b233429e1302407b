// The rig's own way to the API server, so that tests do not check the operator with its own client.
import { readFileSync } from 'node:fs';
import type { IncomingMessage } from 'node:http';
import { Agent, request as httpsRequest } from 'node:https';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { attempt, run, type Attempt, type RunOptions } from '../processes.ts';
import { program } from '../programs.ts';

/** Any Kubernetes object, as plain JSON. */
// oxlint-disable-next-line typescript/no-explicit-any -- unchecked on purpose, unlike src/kube
export type KubeObject = any;

export class ApiError extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

/** The environment in which kubectl and Helm use this kubeconfig, and none of the user's files. */
export function kubeEnvironment(kubeconfig: string): Record<string, string> {
  const folder = dirname(kubeconfig);
  return {
    KUBECONFIG: kubeconfig,
    KUBECACHEDIR: join(folder, 'kubectl-cache'),
    KUBERC: 'off',
    HELM_CACHE_HOME: join(folder, 'helm'),
    HELM_CONFIG_HOME: join(folder, 'helm'),
    HELM_DATA_HOME: join(folder, 'helm'),
  };
}

export interface Kube {
  kubeconfig: string;
  server: string;
  /** Returns JSON where the server sends it, and text otherwise. */
  request: (method: string, path: string, body?: unknown, type?: string) => Promise<KubeObject>;
  /** Calls back with each line of a long answer, until it ends or the signal aborts. */
  follow: (path: string, signal: AbortSignal, seen: (line: string) => void) => Promise<void>;
  /** Calls back with every version of the objects at a path, until the signal aborts. */
  watch: (
    path: string,
    signal: AbortSignal,
    seen: (object: KubeObject, type: string) => void,
  ) => Promise<void>;
  /** Returns stdout, and throws with stderr if kubectl fails. */
  kubectl: (args: string[], options?: RunOptions) => Promise<string>;
  tryKubectl: (args: string[], options?: RunOptions) => Promise<Attempt>;
  helm: (args: string[]) => Promise<string>;
}

/** A client for a kubeconfig that the rig wrote. */
export function connect(kubeconfig: string): Kube {
  const { clusters, users } = JSON.parse(readFileSync(kubeconfig, 'utf8'));
  const server: string = clusters[0].cluster.server;
  const agent = new Agent({
    keepAlive: true,
    // The API server closes an idle connection after 90 s, and a request could meet that.
    timeout: 60_000,
    ca: Buffer.from(clusters[0].cluster['certificate-authority-data'], 'base64'),
    cert: Buffer.from(users[0].user['client-certificate-data'], 'base64'),
    key: Buffer.from(users[0].user['client-key-data'], 'base64'),
  });
  const env = kubeEnvironment(kubeconfig);

  async function open(
    method: string,
    path: string,
    signal: AbortSignal,
    body?: unknown,
    type = 'application/json',
  ) {
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const options = { method, agent, signal, headers: { 'content-type': type } };
      const sent = httpsRequest(server + path, options, resolve).on('error', reject);
      sent.end(body === undefined ? undefined : JSON.stringify(body));
    });
    const { statusCode = 500 } = response;
    if (statusCode < 300) return response;
    const answer = await text(response);
    const reason = answer.startsWith('{') ? JSON.parse(answer).message : answer;
    throw new ApiError(statusCode, `${method} ${path}: ${reason}`);
  }

  async function request(method: string, path: string, body?: unknown, type?: string) {
    const response = await open(method, path, AbortSignal.timeout(60_000), body, type);
    const answer = await text(response);
    const isJson = response.headers['content-type']?.includes('json');
    return (isJson ? JSON.parse(answer) : answer) as KubeObject;
  }

  async function follow(path: string, signal: AbortSignal, seen: (line: string) => void) {
    createInterface(await open('GET', path, signal))
      .on('line', seen)
      .on('error', (error) => {
        if (!signal.aborted) console.error(`Lost ${path}: ${error.message}`);
      });
  }

  function watch(
    path: string,
    signal: AbortSignal,
    seen: (object: KubeObject, type: string) => void,
  ) {
    // With no version, the server waits for its cache to catch up, of which etcd 3.4 does not tell.
    return follow(`${path}?watch=1&resourceVersion=0`, signal, (line) => {
      const { type, object } = JSON.parse(line);
      if (type === 'ERROR') throw new Error(`The watch of ${path} failed: ${object.message}`);
      seen(object, type);
    });
  }

  return {
    kubeconfig,
    server,
    request,
    follow,
    watch,
    kubectl: (args, options) => run([program('kubectl'), ...args], { ...options, env }),
    tryKubectl: (args, options) => attempt([program('kubectl'), ...args], { ...options, env }),
    helm: (args) => run([program('helm'), ...args], { env }),
  };
}
