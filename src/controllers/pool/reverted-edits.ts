import { keyOf, type ObjectName } from '../../kube/types.ts';
import type { Context } from '../context.ts';

/** Tells whoever changed one of a pool's objects why that did not last. */
export function recordRevertedEdit(
  { caches, events }: Context,
  pool: ObjectName,
  object: string,
  edits: string[] = [],
): void {
  const resource = caches.pools.get(keyOf(pool));
  if (!resource) return;
  const what = edits.length > 0 ? `edited (${edits.join('; ')})` : 'edited or deleted';
  events.record(caches.pools.type, resource, {
    type: 'Warning',
    reason: 'EditReverted',
    message: `${object} was ${what}, and has been put back; change the CeleryWorkerPool instead`,
  });
}
