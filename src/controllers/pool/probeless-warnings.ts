import { configuresWorkers, type BrokerSpec } from '../../api/broker.ts';
import { hasProbe, type PoolSpec } from '../../api/pool.ts';
import { queuesInCommand, workerContainer } from '../../manifests/worker-command.ts';
import { SECRET_OPTIONS_VARIABLE, TLS_DIRECTORY } from '../../protocol/pod.ts';
import type { Warning } from '../../reasons/warning.ts';

const BROKER_NOT_CHECKED: Warning = {
  reason: 'BrokerNotChecked',
  message:
    'With configureWorkers: false and no probe, nothing checks that the workers use the broker that the pool scales by; compare them yourself, and add this reason to ignoreWarnings',
};

/** What the pool and its broker ask for that only the probe would hand to Celery. */
export function probelessWarnings(spec: PoolSpec, broker: BrokerSpec | undefined): Warning[] {
  if (hasProbe(spec)) return [];
  const warnings: Warning[] = [];
  const inCommand = queuesInCommand(workerContainer(spec));
  if (spec.queues && inCommand && inCommand.toSorted().join() !== spec.queues.toSorted().join()) {
    warnings.push({
      reason: 'QueuesDisagree',
      message:
        "The command's -Q differs from spec.queues, and without the probe the command wins; remove the -Q",
    });
  }
  if (!broker) return warnings;
  if (!configuresWorkers(broker)) return [...warnings, BROKER_NOT_CHECKED];
  if (Object.keys(broker.transportOptions ?? {}).length > 0) {
    warnings.push({
      reason: 'OptionsNotApplied',
      message:
        "Without the probe, workers do not get the broker's transportOptions; set the same ones in the app",
    });
  }
  if (broker.tls) {
    warnings.push({
      reason: 'TlsNotApplied',
      message: `Without the probe, Celery is not told of the broker's tls files; set broker_use_ssl in the app to those in ${TLS_DIRECTORY}`,
    });
  }
  if (broker.transportOptionsFrom) {
    warnings.push({
      reason: 'OptionsNotApplied',
      message: `Without the probe, Celery is not given the broker's transportOptionsFrom; have the app read them from ${SECRET_OPTIONS_VARIABLE}`,
    });
  }
  return warnings;
}
