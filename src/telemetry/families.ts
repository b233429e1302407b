// Metrics that are worked out at each scrape, from a snapshot. Nothing is kept per series, so
// a series goes when its subject does.
// The library's main entry would load TLS, zlib and cluster into every sidecar.
import Registry from 'prom-client/lib/registry.js';

export type Labels = Readonly<Record<string, string | number>>;

export interface Sample {
  value: number;
  labels?: Labels;
  /** More labels. Each such object is escaped once, however many samples have it. */
  sharedLabels?: Labels;
  metricName?: string;
}

export interface Description {
  name: string;
  type: 'counter' | 'gauge' | 'histogram';
  labelNames: readonly string[];
  help: string;
}

export interface Family<Snapshot> extends Description {
  samples: (snapshot: Snapshot) => Iterable<Sample>;
}

/** Observations in each bucket and then above the last, not cumulative, and their sum. */
export interface Distribution {
  buckets: readonly number[];
  seconds: number;
}

export const METRICS_CONTENT_TYPE: string = Registry.PROMETHEUS_CONTENT_TYPE;

/** prom-client's own histogram takes single observations, and ours arrive in buckets. */
export function histogram<Snapshot>(
  description: Omit<Description, 'type'>,
  bounds: readonly number[],
  series: (snapshot: Snapshot) => [Labels, Distribution][],
): Family<Snapshot> {
  const { name } = description;
  const [bucket, sum, count] = [`${name}_bucket`, `${name}_sum`, `${name}_count`];
  const limits = [...bounds, '+Inf'].map((le) => ({ le }));
  function* samples(snapshot: Snapshot): Generator<Sample> {
    for (const [sharedLabels, { buckets, seconds }] of series(snapshot)) {
      let total = 0;
      for (let index = 0; index < limits.length; index++) {
        total += buckets[index] ?? 0;
        yield { metricName: bucket, labels: limits[index], sharedLabels, value: total };
      }
      yield { metricName: sum, sharedLabels, value: seconds };
      yield { metricName: count, sharedLabels, value: total };
    }
  }
  return { ...description, type: 'histogram', samples };
}

export function renderFamilies<Snapshot>(
  families: readonly Family<Snapshot>[],
  snapshot: Snapshot,
): Promise<string> {
  const registry = new Registry();
  for (const { samples, ...family } of families) {
    const metric = { ...family, get: () => ({ ...family, values: [...samples(snapshot)] }) };
    registry.registerMetric(metric as unknown as Parameters<Registry['registerMetric']>[0]);
  }
  return registry.metrics();
}
