// Warnings about what the operator itself sees of a pool.
import type { V1Container } from '@kubernetes/client-node';
import { hasProbe, type PoolSpec } from '../../api/pool.ts';
import type { WorkerPod } from '../../fleet/cache/worker-pod.ts';
import type { WorkerShape } from '../../fleet/workers/shape.ts';
import { runsCelery } from '../../manifests/other-containers.ts';
import { canHoldPreStop } from '../../manifests/pre-stop.ts';
import { likelyWorkers, workerContainer } from '../../manifests/worker-command.ts';
import { quarantineOf } from '../../protocol/recovery.ts';
import type { Warning } from '../../reasons/warning.ts';
import type { Decision } from '../../scaling/decide.ts';

const GUESSES = {
  command: "goes by the command's -Q",
  earlierTemplate: 'goes by those of an earlier template',
  default: 'watches only "celery"',
};

/** A pool that only guesses `celery` keeps a pod, since its probe may yet report the queues. */
export function keepsPodForGuess(spec: PoolSpec, { guessedFrom }: WorkerShape): boolean {
  return hasProbe(spec) && guessedFrom === 'default';
}

export function guessWarnings(spec: PoolSpec, shape: WorkerShape): Warning[] {
  const { guessedFrom } = shape;
  // Without the probe, -Q is how a pool is told. A fixed size does not go by queues at all.
  const isTold = guessedFrom === 'command' && !hasProbe(spec);
  if (!guessedFrom || isTold || spec.replicas !== undefined) return [];
  // A worker is about to tell, unless the pool may not start one.
  if (shape.learningQueues && !spec.scaling.paused) return [];
  const keeps = keepsPodForGuess(spec, shape) && !spec.scaling.paused ? ' and keeps one pod' : '';
  const message = `No worker of this template has said which queues it takes, so the pool ${GUESSES[guessedFrom]}${keeps}; set spec.queues`;
  return [{ reason: 'QueuesGuessed', message }];
}

const INJECTED_FIXES: Record<string, string> = {
  'istio-proxy': 'annotate the template with sidecar.istio.io/nativeSidecar: "true"',
  'linkerd-proxy':
    'annotate the template with config.alpha.linkerd.io/proxy-enable-native-sidecar: "true"',
};

export function proxyWarnings(spec: PoolSpec, pods: WorkerPod[]): Warning[] {
  const names = new Set(pods.flatMap((pod) => pod.unheldProxies ?? []));
  names.delete(workerContainer(spec).name);
  return [...names].toSorted().map((name) => {
    const fix = spec.template.spec.containers.some((container) => container.name === name)
      ? 'move it to initContainers, with restartPolicy: Always'
      : (INJECTED_FIXES[name] ?? 'have it injected as a native sidecar');
    return {
      reason: 'ProxyExitsFirst',
      message: `Container "${name}" looks like a proxy, and may exit while the worker still finishes its tasks; ${fix}`,
    };
  });
}

/** What the template shows of work that a drain would not protect. */
export function templateWarnings(spec: PoolSpec): Warning[] {
  if (!hasProbe(spec)) return [];
  const worker = workerContainer(spec);
  const others = (spec.template.spec.containers as V1Container[]).filter(
    (container) =>
      container.name !== worker.name &&
      runsCelery(container) &&
      likelyWorkers(container).length > 0,
  );
  const warnings: Warning[] = others.map(({ name }) => ({
    reason: 'SecondWorker',
    message: `Container "${name}" runs a worker too, which is neither counted nor drained; give it a pool of its own`,
  }));
  if (canHoldPreStop(spec, worker)) return warnings;
  const message =
    "SIGTERM is sent as soon as the worker's own preStop hook ends, and a wrapper such as dumb-init then ends running tasks; write the hook as an exec of sh -c, so that it can be held for the drain";
  return [...warnings, { reason: 'PreStopEndsFirst', message }];
}

const WHY_NOT_LARGER: Partial<Record<Decision['cause'], string>> = {
  Paused: 'scaling.paused is set',
  Fixed: 'spec.replicas is 0',
};

export function overdueWarnings({ scaling }: PoolSpec, { overdue, cause }: Decision): Warning[] {
  if (overdue.length === 0) return [];
  const advice =
    scaling.tasksPerReplica === undefined
      ? "see the pool's pods, and whether their workers take from that queue"
      : 'the size goes by scaling.tasksPerReplica, so lower that, or raise targetWait';
  const why = WHY_NOT_LARGER[cause] ?? `the pool is below its maximum; ${advice}`;
  const message = `Tasks in ${overdue.slice(0, 5).join(', ')} have waited over twice their target, and ${why}`;
  return [{ reason: 'TasksOverdue', message }];
}

export function setAsideWarnings(setAside: { queue: string; tasks: number }[]): Warning[] {
  return setAside.slice(0, 5).map(({ queue, tasks }) => ({
    reason: 'TasksSetAside',
    message: `${tasks === 1 ? '1 task is' : `${tasks} tasks are`} set aside in ${quarantineOf(queue)}; once the cause is mended, run \`celery-operator replay ${queue}\``,
  }));
}
