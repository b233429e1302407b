import { keyOf, type ObjectName } from '../../kube/types.ts';
import type { Context } from '../context.ts';

/** Tells whoever changed one of a pool's objects why that did not last. */
export function recordRevertedEdit(
  { caches, events }: Context,
  pool: ObjectName,
  object: string,
  edits: string[] = [],
  wasUndone = false,
): void {
  const resource = caches.pools.get(keyOf(pool));
  if (!resource) return;
  const what = edits.length > 0 ? `edited (${edits.join('; ')})` : 'edited or deleted';
  const fix = wasUndone
    ? `to go back to the last good template, run \`celery-operator rollback ${pool.name}\``
    : 'change the CeleryWorkerPool instead';
  events.record(caches.pools.type, resource, {
    type: 'Warning',
    reason: 'EditReverted',
    message: `${object} was ${what}, and has been put back; ${fix}`,
  });
}
