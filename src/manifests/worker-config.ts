import type { V1EnvVar } from '@kubernetes/client-node';
import { configuresWorkers } from '../api/broker.ts';
import { canonicalJson } from '../json/json.ts';
import { CONFIG_VARIABLE } from '../protocol/pod.ts';
import { OPERATOR_KEY, type WorkerConfig } from '../protocol/worker-config.ts';
import { parseDuration } from '../time/duration.ts';
import { escapeDollars } from './expansion.ts';
import type { PoolInput } from './pool-input.ts';
import { defaultConcurrency, workerContainer } from './worker-command.ts';

export function workerConfig({ spec, broker, isOnTrial }: PoolInput): WorkerConfig {
  const { timeout, warnBefore, onTimeout } = spec.shutdown;
  const { recovery, worker } = spec;
  const { [OPERATOR_KEY]: _, ...transportOptions } = broker.transportOptions ?? {};
  return {
    version: 1,
    queues: spec.queues,
    concurrency: spec.worker.concurrency,
    defaultConcurrency: defaultConcurrency(workerContainer(spec)),
    maxConcurrency: worker.maxConcurrency,
    shareMemory: worker.shareMemory,
    memoryGuard: worker.memoryGuard,
    onTrial: isOnTrial || undefined,
    // A worker that is held back must leave the tasks to the others.
    prefetch: isOnTrial ? 'Adaptive' : spec.worker.prefetch,
    settings: spec.worker.settings ?? {},
    transportOptions,
    keepsAppOptions: configuresWorkers(broker) ? undefined : true,
    shutdown: {
      timeoutSeconds: parseDuration(timeout) / 1000,
      warnBeforeSeconds: warnBefore === undefined ? undefined : parseDuration(warnBefore) / 1000,
      onTimeout,
    },
    health:
      worker.startTimeout === undefined
        ? undefined
        : { startTimeoutSeconds: parseDuration(worker.startTimeout) / 1000 },
    recovery: recovery && {
      onWorkerLost: recovery.onWorkerLost,
      maxAttempts: recovery.maxAttempts,
      unknownTaskGraceSeconds: parseDuration(recovery.unknownTaskGrace) / 1000,
    },
  };
}

export function configVariable(config: WorkerConfig): V1EnvVar {
  return literalVariable(CONFIG_VARIABLE, canonicalJson(config));
}

/** One in which the kubelet expands nothing. */
export function literalVariable(name: string, value: string): V1EnvVar {
  return { name, value: escapeDollars(value) };
}
