// An endpoint may be anyone's, so nothing that it says is repeated but its HTTP status.
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import type { Endpoint } from '../../celery/broker-url.ts';
import { isObject } from '../../json/json.ts';
import type { Clock } from '../../time/clock.ts';
import { BrokerError, type BrokerSettings } from '../broker.ts';
import { withDeadline } from '../network/deadline.ts';
import { networkFailure, withoutText } from '../network/failure.ts';
import { CALL_DEADLINE_MS, CLIENT_NAME } from '../network/link.ts';
import { hostAndPort, lookupIn } from '../network/socket.ts';
import { originOf, type Access, type Service } from './access.ts';

/** A pull gives up to 10 MB, and JSON makes a third more of that. */
const LARGEST_REPLY_BYTES = 16 * 1024 * 1024;
const TLS_WORDING = { asksForTls: 'https://', skipsHostName: 'http://' };

export interface Call {
  service: Service;
  method: 'GET' | 'POST' | 'PATCH';
  /** With its query. */
  path: string;
  body?: object;
  /** As IAM names it. */
  permission: string;
  deadlineMs?: number;
}

export type Reply = Record<string, unknown>;

/** Google itself turned the request down, so it had no effect. */
export class GoogleRefusal extends BrokerError {}

export class NotFound extends GoogleRefusal {}

/** JSON over HTTP to Google's services. It never sends anything twice, and follows no redirect. */
export class GoogleHttp {
  readonly #access: Access;
  readonly #clock: Clock;
  readonly #agents: { 'http:': http.Agent; 'https:': https.Agent };
  #isClosed = false;

  constructor(access: Access, { clock, namespace }: BrokerSettings) {
    this.#access = access;
    this.#clock = clock;
    // A Service of the user's must never stand in for Google.
    const lookup = lookupIn(access.endpoint ? namespace : undefined);
    const options = { keepAlive: true, autoSelectFamily: true, lookup };
    this.#agents = { 'http:': new http.Agent(options), 'https:': new https.Agent(options) };
  }

  endpointOf(service: Service): Endpoint {
    const { hostname, port, protocol } = originOf(service, this.#access);
    const host = hostname.replaceAll(/[[\]]/g, '');
    return { host, port: Number(port || (protocol === 'https:' ? 443 : 80)) };
  }

  /** Rejects only with a BrokerError, within a deadline. */
  async send(call: Call, headers: Record<string, string>): Promise<Reply> {
    const abort = new AbortController();
    try {
      if (this.#isClosed) throw new BrokerError('Unreachable', 'the connection has been closed');
      const exchange = this.#exchange(call, headers, abort.signal);
      return await withDeadline(this.#clock, call.deadlineMs ?? CALL_DEADLINE_MS, exchange);
    } catch (error) {
      if (error instanceof BrokerError) throw error;
      abort.abort();
      throw networkFailure(withoutText(error), this.endpointOf(call.service), TLS_WORDING);
    }
  }

  close(): void {
    this.#isClosed = true;
    for (const agent of Object.values(this.#agents)) agent.destroy();
  }

  async #exchange(
    call: Call,
    headers: Record<string, string>,
    signal: AbortSignal,
  ): Promise<Reply> {
    const origin = originOf(call.service, this.#access);
    const isSecure = origin.protocol === 'https:';
    const request = (isSecure ? https : http).request(origin, {
      method: call.method,
      path: call.path,
      agent: this.#agents[isSecure ? 'https:' : 'http:'],
      headers: { ...headers, 'user-agent': CLIENT_NAME, 'content-type': 'application/json' },
      signal,
    });
    request.on('error', () => {}).end(call.body && JSON.stringify(call.body));
    const [response] = (await once(request, 'response')) as [http.IncomingMessage];
    const chunks: Buffer[] = [];
    let bytes = 0;
    for await (const chunk of response as AsyncIterable<Buffer>) {
      bytes += chunk.length;
      if (bytes > LARGEST_REPLY_BYTES) throw this.#notGoogle(call);
      chunks.push(chunk);
    }
    const reply = parse(Buffer.concat(chunks).toString());
    const status = response.statusCode ?? 0;
    // Any web server has a 404, which would read as an empty queue.
    if (status < 500 && (!reply || (status !== 200 && !isObject(reply['error']))))
      throw this.#notGoogle(call);
    if (status !== 200 || !reply) throw this.#explain(status, call);
    return reply;
  }

  #explain(status: number, { service, permission }: Call): BrokerError {
    const server = hostAndPort(this.endpointOf(service));
    if (status === 401) {
      const { kind } = this.#access.signer;
      const login = {
        Key: 'access key; check that operator_key has not been deleted',
        Nobody: 'request, which has no login; remove operator_endpoint, or add operator_key',
      };
      const what = kind === 'Key' || kind === 'Nobody' ? login[kind] : "operator's own identity";
      return new GoogleRefusal('AuthenticationFailed', `${server} refused the ${what}`);
    }
    if (status === 403) {
      const message = `${server} denied ${permission}; grant it in IAM, and check the project's id and that the API is enabled`;
      return new GoogleRefusal('Refused', message);
    }
    if (status === 404) return new NotFound('Refused', `${server} found nothing for ${permission}`);
    if (status === 429) {
      return new GoogleRefusal(
        'Unreachable',
        `${server} has no quota left for ${permission}; it is tried again`,
      );
    }
    const message = `${server} answered ${permission} with HTTP ${status}`;
    return status >= 500
      ? new BrokerError('Unreachable', message)
      : new GoogleRefusal('Refused', message);
  }

  #notGoogle({ service }: Call): BrokerError {
    const server = hostAndPort(this.endpointOf(service));
    return new BrokerError(
      'Unreachable',
      `${server} does not answer as Google's API does; check the host and port`,
    );
  }
}

function parse(text: string): Reply | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return isObject(value) ? { ...value } : undefined;
  } catch {
    return undefined;
  }
}
