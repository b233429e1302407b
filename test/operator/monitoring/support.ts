import type { TestContext } from 'vitest';
import { waitFor } from '../../../rig/wait.ts';
import { RUNTIME_BUCKETS, type TaskTotals } from '../../../src/protocol/worker-state.ts';
import type { Namespace } from '../../support/kube/namespace.ts';
import { startFakePod } from '../fake-pod.ts';

export const POLL = { timeout: 60_000, interval: 200 };

/** The totals of a task that has succeeded this often, in 3 ms each time. */
export function succeeded(count: number, fields: Partial<TaskTotals> = {}): TaskTotals {
  return {
    name: 'add',
    queue: 'celery',
    received: count,
    started: count,
    succeeded: count,
    rejected: 0,
    revoked: 0,
    retried: 0,
    failed: [],
    runtimeBuckets: [count, ...RUNTIME_BUCKETS.map(() => 0)],
    runtimeSeconds: count * 0.003,
    ...fields,
  };
}

/** A fake pod, once the leader listens to it. */
export async function watchedPod(
  context: TestContext,
  namespace: Namespace,
  first?: Parameters<typeof startFakePod>[2],
) {
  const pod = await startFakePod(context, namespace, first);
  await waitFor('the pod to be watched', () => pod.watchers().length > 0, { timeoutMs: 60_000 });
  return pod;
}
