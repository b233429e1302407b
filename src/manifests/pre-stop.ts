// The kubelet sends SIGTERM when a container's preStop ends, and a wrapper such as dumb-init passes
// that on to the processes that run tasks. So the hook must last as long as the drain.
import type { V1Container, V1LifecycleHandler } from '@kubernetes/client-node';
import type { PoolSpec } from '../api/pool.ts';
import {
  HOOK_SIGNAL,
  RUN_DIRECTORY,
  SIDECAR_ROUTES,
  USERS_HOOK_FILE,
  WORKER_PID_FILE,
} from '../protocol/pod.ts';
import type { PoolInput } from './pool-input.ts';
import { sidecarCall } from './sidecar-access.ts';

/** Runs its arguments, tells the worker to drain, and waits until that has emptied its file. */
export function holdScript(runDirectory: string): string {
  const file = `${runDirectory}/${WORKER_PID_FILE}`;
  const note = (command: string) =>
    `{ ${command} >${runDirectory}/${USERS_HOOK_FILE}; } 2>/dev/null`;
  return [
    note('echo'),
    '"$@"; status=$?',
    note('true'),
    `{ read pid <${file} && kill -${HOOK_SIGNAL} "$pid"; } 2>/dev/null || exit $status`,
    `while [ -s ${file} ] && kill -0 "$pid" 2>/dev/null; do sleep 1; done`,
    'exit $status',
  ].join('; ');
}

export function hasLauncher({ worker }: PoolSpec, container: V1Container): boolean {
  return worker.probe === 'Auto' && (container.command?.length ?? 0) > 0;
}

/** False where the container has a hook that cannot be combined with the wait. */
export function canHoldPreStop(spec: PoolSpec, container: V1Container): boolean {
  return isReplaceable(container) || heldInShell(spec, container) !== undefined;
}

export function holdingPreStop(
  pool: PoolInput,
  container: V1Container,
): V1LifecycleHandler | undefined {
  if (isReplaceable(container)) return { httpGet: sidecarCall(pool, SIDECAR_ROUTES.drained) };
  return heldInShell(pool.spec, container) ?? container.lifecycle?.preStop;
}

/** A sleep only puts SIGTERM off, as ours does. */
function isReplaceable({ lifecycle }: V1Container): boolean {
  return !lifecycle?.preStop || Boolean(lifecycle.preStop.sleep);
}

function heldInShell(spec: PoolSpec, container: V1Container): V1LifecycleHandler | undefined {
  const command = container.lifecycle?.preStop?.exec?.command ?? [];
  const [program = ''] = command;
  const ownShell = /^(?:.*\/)?(?:ba|da|a)?sh$/.test(program) ? program : undefined;
  const shell = hasLauncher(spec, container) ? '/bin/sh' : ownShell;
  if (shell === undefined || command.length === 0) return undefined;
  return {
    exec: { command: [shell, '-c', holdScript(RUN_DIRECTORY), 'celery-operator', ...command] },
  };
}
