import { setImmediate as nextTurn } from 'node:timers/promises';
import { hasProbe } from '../../api/pool.ts';
import { brokerKeyOf, type ScheduleResource } from '../../fleet/cache/caches.ts';
import type { Fleet } from '../../fleet/fleet.ts';
import { takesFrom } from '../../fleet/queues/counts.ts';
import { keyOf } from '../../kube/types.ts';
import { sleep } from '../../time/clock.ts';
import type { Context } from '../context.ts';
import { Runner } from './runner.ts';
import type { ScheduleServices } from './services.ts';
import { Sightings } from './sightings.ts';
import { WriteLanes } from './write-lanes.ts';

/** Timers count elapsed time, so they are set again when the wall clock has stepped this far. */
const CLOCK_STEP_MS = 100;
const CLOCK_CHECK_MS = 1000;

/** Starting thousands of schedules must not hold up the Lease, or the first sends. */
const STARTED_AT_ONCE = 100;

/** How long a clean stop spends on writes that the next leader could do without. */
const LAST_WRITES_MS = 500;

/** Keeps a Runner for each CelerySchedule, and passes on what concerns it. */
export class ScheduleController {
  readonly #services: ScheduleServices;
  readonly #runners = new Map<string, Runner>();
  readonly #stopping = new AbortController();

  constructor(context: Context, fleet: Fleet) {
    const { brokers, reports, poolQueues, wakeTimes, directives, scheduleChecks: checks } = fleet;
    const { caches, clock } = context;
    const sightings = new Sightings(clock);
    const hasProbes = (brokerKey: string, queue: string): boolean =>
      poolQueues.members(brokerKey, queue).some((key) => {
        const spec = caches.pools.get(key)?.spec;
        return spec?.ok === true && hasProbe(spec.value);
      });
    const isWorkedOn = (brokerKey: string, queue: string): boolean =>
      directives.isDemand(brokerKey, queue) &&
      poolQueues
        .members(brokerKey, queue)
        .flatMap((key) => reports.liveStates(key))
        .some((state) => !state.drain && takesFrom(state, queue));
    this.#services = {
      context,
      brokers,
      directives,
      checks,
      sightings,
      wakeTimes,
      activity: fleet.scheduleActivity,
      lanes: new WriteLanes(),
      hasProbes,
      isWorkedOn,
    };

    caches.schedules.onChange((before, after) => {
      const changed = after ?? before;
      if (changed) this.#sync(keyOf(changed.metadata), after);
    });
    brokers.onHealthChange((brokerKey) => {
      for (const runner of this.#runners.values()) {
        if (brokerKeyOf(runner.resource) === brokerKey) runner.poke();
      }
    });
    checks.onChange((brokerKey, queue) => {
      for (const key of checks.schedulesOf(brokerKey, queue)) this.#runners.get(key)?.poke();
    });
    reports.onChange(({ metadata }, state) => {
      const pod = caches.pods.get(keyOf(metadata));
      const stillRuns = pod?.metadata.uid === metadata.uid && pod.sidecar !== undefined;
      if (!state && stillRuns) sightings.lose(metadata.namespace, metadata.uid);
      else sightings.observe(metadata.namespace, metadata.uid, state);
    });
    void this.#startAll();
    void this.#watchClock();
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    const runners = [...this.#runners.values()];
    await Promise.allSettled(runners.map((runner) => runner.stop()));
    const flushed = Promise.allSettled(runners.map((runner) => runner.flush()));
    await Promise.race([flushed, sleep(this.#services.context.clock, LAST_WRITES_MS)]);
    for (const runner of runners) runner.close();
  }

  #sync(key: string, resource: ScheduleResource | undefined): void {
    if (this.#stopping.signal.aborted) return;
    const runner = this.#runners.get(key);
    if (resource && runner?.resource.metadata.uid === resource.metadata.uid) {
      runner.update(resource);
      return;
    }
    runner?.close();
    if (runner) this.#services.wakeTimes.delete(runner.resource.metadata.uid);
    if (resource) this.#runners.set(key, new Runner(this.#services, resource));
    else this.#runners.delete(key);
  }

  async #startAll(): Promise<void> {
    const { schedules } = this.#services.context.caches;
    const soonestFirst = schedules
      .all()
      .map(({ metadata, status }) => ({ key: keyOf(metadata), due: status?.nextRunTime ?? '~' }))
      .sort((a, b) => (a.due < b.due ? -1 : 1));
    for (const [index, { key }] of soonestFirst.entries()) {
      this.#sync(key, schedules.get(key));
      if ((index + 1) % STARTED_AT_ONCE === 0) await nextTurn();
    }
  }

  async #watchClock(): Promise<void> {
    const { clock } = this.#services.context;
    const { signal } = this.#stopping;
    let offset = clock.now() - clock.monotonic();
    while (!signal.aborted) {
      await sleep(clock, CLOCK_CHECK_MS, signal);
      const present = clock.now() - clock.monotonic();
      if (Math.abs(present - offset) < CLOCK_STEP_MS) continue;
      offset = present;
      for (const runner of this.#runners.values()) runner.poke();
    }
  }
}
