import { expect, test } from 'vitest';
import { ManualClock } from '../../sidecar/testing.ts';
import { Scrapers } from './scrapers.ts';
import { counted } from './series.ts';

/** Returns a function that scrapes a counter, which was born at 7 after these had scraped. */
function counterBornAfter(...addresses: string[]) {
  const clock = new ManualClock();
  const scrapers = new Scrapers(clock);
  for (const address of addresses) scrapers.begin(address);
  clock.advance(1000);
  const series = { labels: {}, bornAt: clock.monotonic() };
  return (address: string | undefined, afterMs = 15_000) => {
    clock.advance(afterMs);
    return counted(scrapers.begin(address), series, 7).value;
  };
}

test('each Prometheus of a pair sees a new series at zero once, and other clients never', () => {
  const scrape = counterBornAfter('a', 'b');
  const seen = [undefined, 'a', 'b', 'a', 'b'].map((address) => scrape(address));
  expect(seen).toEqual([7, 0, 0, 7, 7]);
});

test('the first scrape of a new operator has the zero too', () => {
  const scrape = counterBornAfter();
  expect([scrape('a'), scrape('a')]).toEqual([0, 7]);
});

test('a Prometheus that has moved sees no reset', () => {
  const scrape = counterBornAfter('a');
  expect([scrape('a'), scrape('a'), scrape('moved')]).toEqual([0, 7, 7]);
});

test('an old series does not leap from zero for a late Prometheus', () => {
  expect(counterBornAfter()('a', 3_600_000)).toBe(7);
});
