// Any pod of the cluster can call the sidecar. In many apps a task's id is enough to fetch its result.
import type { IncomingMessage, Server } from 'node:http';
import type { Socket } from 'node:net';
import { TOKEN_HEADER } from '../protocol/pod.ts';
import type { WorkerState } from '../protocol/worker-state.ts';

export const MAX_ANONYMOUS_CONNECTIONS = 256;

/** Tells the callers that have the pool's token from the rest, who must not crowd them out. */
export class Access {
  readonly #token: string | undefined;
  readonly #anonymous = new Set<Socket>();

  /** A sidecar that is run by hand has no token, and trusts every caller. */
  constructor(server: Server, token: string | undefined) {
    this.#token = token;
    server.on('connection', (socket: Socket) => {
      this.#anonymous.add(socket.on('close', () => this.#anonymous.delete(socket)));
      // The oldest goes. A plain limit would refuse the newest, which may be the kubelet's.
      const [oldest] = this.#anonymous;
      if (oldest && this.#anonymous.size > MAX_ANONYMOUS_CONNECTIONS) {
        this.#anonymous.delete(oldest.destroy());
      }
    });
  }

  isTrusted({ headers, socket }: IncomingMessage): boolean {
    const isTrusted = this.#token === undefined || isSame(headers[TOKEN_HEADER], this.#token);
    if (isTrusted) this.#anonymous.delete(socket);
    return isTrusted;
  }
}

export function withoutIds(state: WorkerState): WorkerState {
  const recovery = state.recovery && { ...state.recovery, lostChildren: [], notices: undefined };
  return {
    ...state,
    recovery,
    running: undefined,
    ended: undefined,
    trial: undefined,
    scheduledRuns: [],
  };
}

function isSame(given: unknown, token: string): boolean {
  const [theirs, ours] = [Buffer.from(String(given)), Buffer.from(token)];
  const { timingSafeEqual } = process.getBuiltinModule('node:crypto');
  return theirs.length === ours.length && timingSafeEqual(theirs, ours);
}
