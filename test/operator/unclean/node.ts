// Stands in for the scheduler, the kubelet and the workers of one namespace, so that a test can
// choose how each pod fails. test/cluster/unclean.test.ts has the same faults on the real kubelet.
import { randomInt } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import type { Redis } from 'ioredis';
import { ApiError, type KubeObject } from '../../../rig/kube/client.ts';
import { POOL_LABEL } from '../../../src/api/names.ts';
import { SIDECAR_PORT } from '../../../src/protocol/pod.ts';
import type { Namespace } from '../../support/kube/namespace.ts';
import { queueState, startFakeSidecar } from '../fake-pod.ts';
import { podStatus, type Fate } from './pod-status.ts';

const TICK_MS = 500;
const SLOTS = 2;
const WORKING: Fate[] = ['healthy', 'unreachable', 'noProbe'];
const PHASES: Partial<Record<Fate, 'Consuming' | 'Starting' | 'NoProbe'>> = {
  healthy: 'Consuming',
  takesNothing: 'Consuming',
  noBroker: 'Starting',
  noProbe: 'NoProbe',
  slowPull: 'Starting',
};

interface Pod {
  object: KubeObject;
  host: string;
  fate?: Fate;
  finished: number;
  sidecar?: Awaited<ReturnType<typeof startFakeSidecar>>;
}

export interface NodeOptions {
  /** Asked on every tick, so a pod's fate can change. */
  fateOf: (pod: KubeObject, pool: string) => Fate;
  nodeOf?: (pod: KubeObject) => string;
  /** Whether a pod that is deleted still has tasks to finish. */
  drains?: () => boolean;
}

/** Each pool's workers take from the queue of its name. */
export async function startNode(namespace: Namespace, redis: Redis, options: NodeOptions) {
  const { kube, path } = namespace;
  const pods = new Map<string, Pod>();
  const stop = new AbortController();
  const network = `127.${randomInt(1, 255)}`;
  let last = randomInt(0, 50_000);
  const address = () => `${network}.${Math.floor(++last / 250)}.${(last % 250) + 1}`;

  await kube.watch(path('Pod'), stop.signal, (object, type) => {
    const { name } = object.metadata;
    const pod = pods.get(name) ?? { object, host: address(), finished: 0 };
    pods.set(name, Object.assign(pod, { object }));
    if (type !== 'DELETED') return;
    pod.sidecar?.close();
    pods.delete(name);
  });

  async function meetFate(pod: Pod, fate: Fate, pool: string): Promise<void> {
    const { metadata, spec } = pod.object;
    if (!spec.nodeName && fate !== 'unscheduled') {
      const target = { kind: 'Node', name: options.nodeOf?.(pod.object) ?? 'node' };
      await kube.request('POST', path('Pod', metadata.name, 'binding'), {
        metadata: { name: metadata.name },
        target,
      });
    }
    pod.sidecar?.close();
    pod.sidecar = undefined;
    const phase = spec.initContainers?.at(-1)?.restartPolicy && PHASES[fate];
    if (phase) {
      const facts = { celeryVersion: '5.7.0', pool: 'prefork', slots: SLOTS, queues: [pool] };
      const worker = phase === 'Consuming' ? facts : undefined;
      pod.sidecar = await startFakeSidecar(
        { phase, worker },
        { host: pod.host, port: SIDECAR_PORT },
      );
    }
    const status = podStatus(pod.object, fate, pod.host);
    if (status) await namespace.patchStatus('Pod', metadata.name, status);
    pod.fate = fate;
  }

  async function attend(pod: Pod): Promise<void> {
    const { name, labels, deletionTimestamp } = pod.object.metadata;
    const pool = labels[POOL_LABEL];
    if (deletionTimestamp) {
      if (!options.drains?.()) await namespace.delete('Pod', name, { gracePeriodSeconds: 0 });
      return;
    }
    if (pod.fate === 'rejected') return;
    const fate = options.fateOf(pod.object, pool);
    if (fate !== pod.fate) await meetFate(pod, fate, pool);
    const taken = WORKING.includes(fate) ? await redis.rpop(pool, SLOTS) : undefined;
    if (!taken?.length || fate !== 'healthy') return;
    const finished = (pod.finished += taken.length);
    const totals = {
      received: finished,
      receivedWithEta: 0,
      finished,
      finishedMs: finished * TICK_MS,
      handedBack: 0,
    };
    pod.sidecar?.report({ queues: [queueState(pool, { totals })] });
  }

  const running = (async () => {
    while (!stop.signal.aborted) {
      await Promise.all(
        [...pods.values()].map((pod) =>
          attend(pod).catch((error) => {
            // The pod has gone, or the watch is behind.
            if (!(error instanceof ApiError && [404, 409].includes(error.status))) throw error;
            if (!pods.has(pod.object.metadata.name)) pod.sidecar?.close();
          }),
        ),
      );
      await delay(TICK_MS);
    }
  })();

  return async () => {
    stop.abort();
    await running;
    for (const { sidecar } of pods.values()) sidecar?.close();
  };
}
