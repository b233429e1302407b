import { WORKER_METRICS } from '../sidecar/metrics.ts';
import type { Description } from '../telemetry/families.ts';
import { Registry } from '../telemetry/prometheus.ts';
import { EXPORTER_FAMILIES } from './leader/exporter-families.ts';
import { POOL_FAMILIES, QUEUE_FAMILIES, SCHEDULE_FAMILIES } from './leader/resource-families.ts';
import { OperatorMetrics } from './operator-metrics.ts';

function operatorMetrics(): Description[] {
  const registry = new Registry();
  new OperatorMetrics(
    registry,
    () => false,
    () => [],
  );
  // The library's types give `type` as a number and leave out `labelNames`.
  return registry.getMetricsAsArray() as unknown as Description[];
}

export const METRIC_GROUPS: Record<string, readonly Description[]> = {
  "From the leader, under celery-exporter's names": EXPORTER_FAMILIES,
  'From the leader: brokers and queues': QUEUE_FAMILIES,
  'From the leader: pools': POOL_FAMILIES,
  'From the leader: schedules': SCHEDULE_FAMILIES,
  'From every replica of the operator': operatorMetrics(),
  "From each worker pod's sidecar": WORKER_METRICS,
};

export function metricTables(): string {
  return Object.entries(METRIC_GROUPS)
    .map(([title, metrics]) => {
      const rows = metrics.map(
        ({ name, type, labelNames, help }) =>
          `| \`${name}\` | ${type} | ${labelNames.join(', ')} | ${help} |\n`,
      );
      return `### ${title}\n\n| Name | Type | Labels | Meaning |\n|---|---|---|---|\n${rows.join('')}`;
    })
    .join('\n');
}
