// What keeps the operator from seeing what a pool needs.
import type { PoolSpec } from '../../api/pool.ts';
import type { BrokerDirectives } from '../../fleet/queues/directives.ts';
import { allCaches, type Caches } from '../../fleet/cache/caches.ts';
import type { Warning } from '../../reasons/warning.ts';
import type { Observed } from './visit.ts';

/** A first reading and a declaration each take moments, and have shorter deadlines of their own. */
export const BROKER_PATIENCE_MS = 30_000;

export const QUEUES_NOT_READ: Warning = {
  reason: 'QueuesNotRead',
  message: "The pool's queues have not been read; see the CeleryBroker, and the operator's log",
};

/** What the pool must wait for before it decides anything. Its arrival brings another visit. */
export function awaitedOfBroker(observed: Observed): Warning | undefined {
  const { readings, deployment } = observed;
  if (readings.some(({ state }) => state === 'pending')) return QUEUES_NOT_READ;
  const awaited = awaitedQueue(observed.spec, observed.directives);
  if (deployment?.replicas || awaited === undefined) return undefined;
  const message = `No worker starts until queue ${awaited} has been declared; see its CeleryQueue and that object's Events`;
  return { reason: 'QueueNotDeclared', message };
}

/**
 * A worker that started now would create this queue without its arguments. A pool that runs goes on
 * scaling with its present template. Without spec.queues, the next template may take any queue.
 */
export function awaitedQueue(spec: PoolSpec, directives: BrokerDirectives): string | undefined {
  return (spec.queues ?? [...directives.keys()]).find((queue) => directives.get(queue)?.awaited);
}

/** Without one of its watches, the operator goes by what it saw last. */
export function refusedWatch(caches: Caches, namespace: string): Warning | undefined {
  const refusal = allCaches(caches)
    .map((cache) => cache.refusal(namespace))
    .find(Boolean);
  const message = `The operator may not follow the pool's objects; restore its Role: ${refusal}`;
  return refusal === undefined ? undefined : { reason: 'WatchRefused', message };
}
