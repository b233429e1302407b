// The kubelet sends SIGTERM when a container's preStop ends, and a wrapper such as dumb-init passes
// that on to the processes that run tasks. So the hook must last as long as the drain.
import type { V1Container, V1LifecycleHandler } from '@kubernetes/client-node';
import type { PoolSpec } from '../api/pool.ts';
import { HOOK_SIGNAL, RUN_DIRECTORY, SIDECAR_ROUTES, WORKER_PID_FILE } from '../protocol/pod.ts';
import { sidecarPort } from './sidecar-container.ts';

/** Runs its arguments, tells the worker to drain, and waits until that has emptied its file. */
export function holdScript(runDirectory: string): string {
  const file = `${runDirectory}/${WORKER_PID_FILE}`;
  return [
    '"$@"; status=$?',
    `{ read pid <${file} && kill -${HOOK_SIGNAL} "$pid"; } 2>/dev/null || exit $status`,
    `while [ -s ${file} ] && kill -0 "$pid" 2>/dev/null; do sleep 1; done`,
    'exit $status',
  ].join('; ');
}

export function hasLauncher({ worker }: PoolSpec, container: V1Container): boolean {
  return worker.probe === 'Auto' && (container.command?.length ?? 0) > 0;
}

/** Undefined where the container has a hook that cannot be combined with the wait. */
export function holdingPreStop(
  spec: PoolSpec,
  container: V1Container,
): V1LifecycleHandler | undefined {
  const own = container.lifecycle?.preStop;
  // A sleep only puts SIGTERM off, as ours does.
  if (!own || own.sleep) {
    return { httpGet: { path: SIDECAR_ROUTES.drained, port: sidecarPort(spec) } };
  }
  const command = own.exec?.command ?? [];
  const [program = ''] = command;
  const ownShell = /^(?:.*\/)?(?:ba|da|a)?sh$/.test(program) ? program : undefined;
  const shell = hasLauncher(spec, container) ? '/bin/sh' : ownShell;
  if (shell === undefined || command.length === 0) return undefined;
  return {
    exec: { command: [shell, '-c', holdScript(RUN_DIRECTORY), 'celery-operator', ...command] },
  };
}
