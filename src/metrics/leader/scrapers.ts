import { setNewest } from '../../support/collections.ts';
import type { Clock } from '../../time/clock.ts';
import type { Scrape } from './series.ts';

/** An older series may hold days of counts, which must not seem to come in one interval. */
const NEW_FOR_MS = 5 * 60_000;
const MOST_SCRAPERS = 64;

/**
 * increase() does not see what a series holds in its first sample, and task names cannot be known
 * ahead. So each Prometheus gets a new series once at zero, and its counts a scrape later.
 */
export class Scrapers {
  readonly #clock: Clock;
  readonly #lastScrapes = new Map<string, number>();
  #lastOfAll = -Infinity;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** `address` is absent for any other client, which gets the plain truth. */
  begin(address: string | undefined): Scrape {
    if (address === undefined) return { knownUntil: Infinity };
    const now = this.#clock.monotonic();
    // A new address may be a restarted Prometheus, to which a zero would look like a reset.
    const last = this.#lastScrapes.get(address) ?? this.#lastOfAll;
    this.#lastOfAll = now;
    setNewest(this.#lastScrapes, address, now, MOST_SCRAPERS);
    return { knownUntil: Math.max(last, now - NEW_FOR_MS) };
  }
}
