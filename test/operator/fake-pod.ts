import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { TestContext } from 'vitest';
import { TOKEN_VARIABLE } from '../../src/protocol/pod.ts';
import type { QueueState, WorkerState } from '../../src/protocol/worker-state.ts';
import type { Namespace } from '../support/kube/namespace.ts';

export function queueState(name: string, counts: Partial<QueueState> = {}): QueueState {
  const totals = { received: 0, receivedWithEta: 0, finished: 0, finishedMs: 0, handedBack: 0 };
  return {
    name,
    running: 0,
    runningMs: 0,
    reserved: 0,
    rateLimited: 0,
    due: [],
    totals,
    ...counts,
  };
}

/** Creates a ready pod from the pool's present template, whose sidecar is on this local port. */
export async function registerPod(namespace: Namespace, pool: string, name: string, port: number) {
  const { metadata, spec } = (await namespace.waitForObject('Deployment', pool)).spec.template;
  spec.initContainers.at(-1).ports[0].containerPort = port;
  const pod = await namespace.apply({ kind: 'Pod', metadata: { ...metadata, name }, spec });
  const lastTransitionTime = new Date().toISOString();
  await namespace.patchStatus('Pod', name, {
    phase: 'Running',
    podIP: '127.0.0.1',
    conditions: [{ type: 'Ready', status: 'True', lastTransitionTime }],
  });
  return pod;
}

/** What the pool's template tells its sidecars to ask for. An earlier release's has none. */
export async function sidecarTokenOf(
  namespace: Namespace,
  pool: string,
): Promise<string | undefined> {
  const { spec } = (await namespace.waitForObject('Deployment', pool)).spec.template;
  return spec.initContainers.at(-1).env.find(({ name }: any) => name === TOKEN_VARIABLE)?.value;
}

/** A sidecar that says whatever the test likes. */
export async function startFakeSidecar(
  first: Partial<WorkerState>,
  address = { host: '127.0.0.1', port: 0 },
) {
  let state = {
    version: 1,
    instance: randomUUID(),
    phase: 'Consuming',
    worker: { celeryVersion: '5.7.0', pool: 'prefork', slots: 4, queues: ['celery'] },
    queues: [],
    problems: [],
    scheduledRuns: [],
    ...first,
  } as Omit<WorkerState, 'now'>;
  const streams = new Set<ServerResponse>();
  const sendRaw = (text: string) => streams.forEach((stream) => stream.write(text));
  const send = () => sendRaw(`${JSON.stringify({ ...state, now: Date.now() })}\n`);
  const server = createServer((_request, response) => {
    streams.add(response.on('close', () => streams.delete(response)));
    send();
  });
  await once(server.listen(address), 'listening');
  const heartbeat = setInterval(send, 2000);
  return {
    port: (server.address() as AddressInfo).port,
    report(change: Partial<WorkerState>) {
      state = { ...state, ...change };
      send();
    },
    sendRaw,
    watchers: () => [...streams],
    close: () => {
      clearInterval(heartbeat);
      server.close().closeAllConnections();
    },
  };
}

/** A ready pod from the pool's present template, with such a sidecar. */
export async function startFakePod(
  { onTestFinished }: TestContext,
  namespace: Namespace,
  { pool = 'shop', ...first }: Partial<WorkerState> & { pool?: string } = {},
) {
  const name = `${pool}-${randomUUID().slice(0, 5)}`;
  const sidecar = await startFakeSidecar({ instance: name, ...first });
  onTestFinished(sidecar.close);
  await registerPod(namespace, pool, name, sidecar.port);
  return { name, ...sidecar };
}
