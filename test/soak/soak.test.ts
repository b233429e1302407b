// `npm run soak` runs this for SOAK_MINUTES, 30 by default. With 0 it runs each fault once.
import { setTimeout as delay } from 'node:timers/promises';
import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { BROKER_KINDS } from '../support/brokers/index.ts';
import { audit } from './audit.ts';
import { LEADER_FAULTS, OTHER_FAULTS, REDIS_ONLY } from './faults.ts';
import { metricsOf, metricValue, waitForLeader } from './operator-pods.ts';
import { startSite } from './site.ts';

const MINUTES = Number(process.env.SOAK_MINUTES ?? 0);
const SEED = Number(process.env.SOAK_SEED ?? 1);
const CALM_MS = MINUTES > 0 ? 5000 : 1000;
const FAULTS = { ...LEADER_FAULTS, ...OTHER_FAULTS };

/** Every name once a round, in a seeded order. */
async function shuffled(names: string[]): Promise<string[]> {
  const order = fc.shuffledSubarray(names, { minLength: names.length });
  return (await fc.sample(order, { seed: SEED, numRuns: 1000, unbiased: true })).flat();
}

async function sampleLeader() {
  const metrics = await metricsOf(await waitForLeader());
  return {
    startedAt: metricValue(metrics, 'process_start_time_seconds'),
    mebibytes: metricValue(metrics, 'process_resident_memory_bytes') / 2 ** 20,
    descriptors: metricValue(metrics, 'process_open_fds'),
    timers: metricValue(metrics, 'nodejs_active_resources{type="Timeout"}'),
  };
}

test(
  'under faults, each task has one ending, and runs again only for a reason',
  { timeout: (MINUTES + 20) * 60_000 },
  async (context) => {
    const sites = await Promise.all(BROKER_KINDS.map((broker) => startSite(context, broker)));
    const startedAt = Date.now();
    const minutes = () => (Date.now() - startedAt) / 60_000;
    const counts = new Map<string, number>();
    const inject = async (name: string) => {
      const count = (counts.get(name) ?? 0) + 1;
      counts.set(name, count);
      const fitting = sites.filter(({ broker }) => name !== REDIS_ONLY || broker === 'redis');
      const site = fitting[(count + name.length + SEED) % fitting.length]!;
      console.log(`${minutes().toFixed(1)} min: ${name} (${site.broker})`);
      await FAULTS[name]!(site);
      await delay(CALM_MS);
      for (const { trafficFailed } of sites) trafficFailed.throwIfAborted();
    };

    for (const name of await shuffled(Object.keys(FAULTS))) {
      if (counts.size === Object.keys(FAULTS).length && minutes() >= MINUTES / 2) break;
      await inject(name);
    }
    // Growth shows only in a process that lives on, so the second half leaves the leader alive.
    const samples = [];
    for (const name of await shuffled(Object.keys(OTHER_FAULTS))) {
      if (minutes() >= MINUTES) break;
      await inject(name);
      samples.push(await sampleLeader());
    }

    const endAt = Date.now();
    await Promise.all(sites.map((site) => site.stopTraffic()));
    const results = await Promise.all(sites.map((site) => audit(site, endAt)));
    const faults = [...counts.values()].reduce((sum, count) => sum + count);
    console.log(
      JSON.stringify(
        { seed: SEED, faults, byFault: Object.fromEntries(counts), results },
        undefined,
        2,
      ),
    );
    expect(results.flatMap(({ wrong }) => wrong)).toEqual([]);
    if (MINUTES > 0) expectFlat(samples);
  },
);

/** Compares the last third of the last leader's samples with the middle third, when it had warmed up. */
function expectFlat(all: Awaited<ReturnType<typeof sampleLeader>>[]): void {
  const samples = all.filter(({ startedAt }) => startedAt === all.at(-1)!.startedAt);
  expect(samples.length, 'samples of one leader; raise SOAK_MINUTES').toBeGreaterThanOrEqual(9);
  const third = Math.floor(samples.length / 3);
  const allowance = { mebibytes: 15, descriptors: 10, timers: 10 };
  for (const measure of ['mebibytes', 'descriptors', 'timers'] as const) {
    const [middle, last] = [samples.slice(third, -third), samples.slice(-third)].map(
      (part) => part.map((sample) => sample[measure]).toSorted((a, b) => a - b)[part.length >> 1]!,
    );
    console.log(`The leader's ${measure}: ${middle!.toFixed(0)}, then ${last!.toFixed(0)}`);
    expect(last).toBeLessThanOrEqual(middle! + allowance[measure]);
  }
}
