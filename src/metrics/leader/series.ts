// Running totals that know when they began, so that a scraper can be shown each at zero first.
import type { Distribution, Labels, Sample } from '../../telemetry/families.ts';

export interface Series {
  readonly labels: Labels;
  /** On the monotonic clock. */
  readonly bornAt: number;
}

export interface Count extends Series {
  value: number;
}

export interface Spread extends Series {
  buckets: number[];
  seconds: number;
}

export interface Scrape {
  /** Series born after this are shown at zero. */
  knownUntil: number;
}

const NOTHING: Distribution = { buckets: [], seconds: 0 };

export function newSpread(labels: Labels, bornAt: number): Spread {
  return { labels, bornAt, buckets: [], seconds: 0 };
}

export function addTo(spread: Spread, { buckets, seconds }: Distribution): void {
  buckets.forEach((count, index) => (spread.buckets[index] = (spread.buckets[index] ?? 0) + count));
  spread.seconds += seconds;
}

export function observe(spread: Spread, bounds: readonly number[], seconds: number): void {
  const index = bounds.filter((bound) => bound < seconds).length;
  spread.buckets[index] = (spread.buckets[index] ?? 0) + 1;
  spread.seconds += Math.max(seconds, 0);
}

export function counted(scrape: Scrape, series: Series, value: number, labels?: Labels): Sample {
  return {
    labels,
    sharedLabels: series.labels,
    value: series.bornAt > scrape.knownUntil ? 0 : value,
  };
}

export function spreads(
  scrape: Scrape,
  all: readonly (Spread | undefined)[],
): [Labels, Distribution][] {
  return all
    .filter((spread) => spread !== undefined)
    .map((spread) => [spread.labels, spread.bornAt > scrape.knownUntil ? NOTHING : spread]);
}

/** One sample for each item that has a value. */
export function gauged<Item extends { labels: Labels }>(
  items: readonly Item[],
  valueOf: (item: Item) => number | boolean | undefined,
  labels?: Labels,
): Sample[] {
  const samples: Sample[] = [];
  for (const item of items) {
    const value = valueOf(item);
    if (value !== undefined) samples.push({ labels, sharedLabels: item.labels, value: +value });
  }
  return samples;
}
