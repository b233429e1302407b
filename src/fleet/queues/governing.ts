import type { DeclaredPool } from '../../api/pool.ts';
import { parseDuration } from '../../time/duration.ts';
import type { Caches, QueueResource } from '../cache/caches.ts';

/** The CeleryQueue that stands for a queueKey. Of several, the oldest counts. */
export function governing(cache: Caches['queues'], key: string): QueueResource | undefined {
  const rank = ({ metadata }: QueueResource): string =>
    `${metadata.creationTimestamp} ${metadata.name}`;
  return cache.inGroup(key).toSorted((a, b) => (rank(a) < rank(b) ? -1 : 1))[0];
}

/** A queue's own target wins over its pool's. */
export function targetWaitMs(queue: QueueResource | undefined, { scaling }: DeclaredPool): number {
  const own = queue?.spec.ok ? queue.spec.value.targetWait : undefined;
  return parseDuration(own ?? scaling.targetWait);
}
