// `npm run soak` runs this for SOAK_MINUTES, 30 by default; `npm test` runs each fault once.
import { setTimeout as delay } from 'node:timers/promises';
import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { taskIdOf } from '../../src/api/schedule-requests.ts';
import { formatInstant } from '../../src/calendar/instant.ts';
import { BROKER_KINDS } from '../support/brokers/index.ts';
import { LEADER_FAULTS, OTHER_FAULTS } from './faults.ts';
import { metricsOf, metricValue, waitForLeader } from './operator-pods.ts';
import { SLOT_MS, startSite, type Site } from './site.ts';

const MINUTES = Number(process.env.SOAK_MINUTES ?? 0);
const SEED = Number(process.env.SOAK_SEED ?? 1);
const CALM_MS = MINUTES > 0 ? 5000 : 1000;
const MOST_WORKERS = 3;
const PREFETCHED = MOST_WORKERS * 16;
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

/** A broker that restarts delivers again what it had no acknowledgement for. That is not our doing. */
async function audit(site: Site, endAt: number) {
  const slots: string[] = [];
  for (let slot = site.schedule.startAt; slot < endAt; slot += SLOT_MS) {
    slots.push(taskIdOf(site.schedule.uid, formatInstant(slot)));
  }
  const ids = [...site.ids, ...slots];
  // What never ends is listed below, which says more than the timeout would.
  await site.ledger.waitForEnds(ids, { timeoutMs: 300_000, intervalMs: 1000 }).catch(() => {});
  const byId = Map.groupBy(await site.ledger.entries(), ({ id }) => id);
  const startsOf = (id: string) => byId.get(id)?.filter(({ event }) => event === 'start') ?? [];
  const repeated = ids.filter((id) => startsOf(id).length > 1);
  const byRestart = (id: string) => {
    const [first, ...again] = startsOf(id);
    const inFlight = site.restarts.some(
      ({ from, to }) => first!.time > from - 15_000 && first!.time < to + 15_000,
    );
    return inFlight && again.every(({ redelivered }) => redelivered);
  };
  // On RabbitMQ, AtLeastOnce lets a slot be sent again when a leader ends in the middle of it.
  const resent = (id: string) =>
    site.broker === 'rabbitmq' &&
    slots.includes(id) &&
    !byRestart(id) &&
    startsOf(id).every(({ redelivered }) => !redelivered);
  const unfinished = ids.filter((id) => !byId.get(id)?.some(({ event }) => event === 'end'));
  const popped = poppedAtRestart(site, slots, (id) => startsOf(id)[0]?.time);
  return {
    broker: site.broker,
    tasks: site.ids.length,
    slots: slots.length,
    lost: unfinished.filter((id) => !popped.includes(id)),
    poppedAsRedisStopped: popped,
    repeated: repeated.filter((id) => !byRestart(id) && !resent(id)).map((id) => byId.get(id)),
    redeliveredByBrokerRestart: repeated.filter(byRestart),
    slotsSentAgain: repeated.filter(resent),
  };
}

/**
 * Kombu pops a message, and only then records it as unacknowledged. If Redis stops in between, the
 * message is gone, with or without us. It must have been at the head of the queue just then, and
 * there is at most one for each worker.
 */
function poppedAtRestart(
  site: Site,
  slots: string[],
  startOf: (id: string) => number | undefined,
): string[] {
  if (site.broker !== 'redis') return [];
  return site.restarts.flatMap(({ from, sent }) => {
    const before = site.ids.slice(0, sent);
    const head = before.findLastIndex((id) => (startOf(id) ?? Infinity) < from);
    const slotsSent = Math.max(Math.floor((from - site.schedule.startAt) / SLOT_MS) + 1, 0);
    const candidates = [
      ...before.slice(Math.max(head - PREFETCHED, 0), head + PREFETCHED),
      ...slots.slice(0, slotsSent).slice(-2),
    ];
    return candidates.filter((id) => startOf(id) === undefined).slice(0, MOST_WORKERS);
  });
}

test(
  'no task is lost or repeated under faults',
  { timeout: (MINUTES + 20) * 60_000 },
  async (context) => {
    const sites = await Promise.all(BROKER_KINDS.map((broker) => startSite(context, broker)));
    const startedAt = Date.now();
    const minutes = () => (Date.now() - startedAt) / 60_000;
    const counts = new Map<string, number>();
    const inject = async (name: string) => {
      const count = (counts.get(name) ?? 0) + 1;
      counts.set(name, count);
      const site = sites[(count + name.length + SEED) % sites.length]!;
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
    for (const { broker, lost, repeated } of results) {
      expect({ broker, lost, repeated }).toEqual({ broker, lost: [], repeated: [] });
    }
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
