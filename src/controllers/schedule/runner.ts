import { taskIdOf } from '../../api/schedule-requests.ts';
import type { Claim } from '../../api/schedule-status.ts';
import type { Publisher } from '../../brokers/publisher.ts';
import { formatInstant } from '../../calendar/instant.ts';
import { brokerKeyOf, type ScheduleResource } from '../../fleet/cache/caches.ts';
import { backoffDelay } from '../../time/backoff.ts';
import { withGeneration } from './edits.ts';
import { claimOfTrigger, nextOfBackfill, withBackfillRequest } from './extra-runs.ts';
import { cursorOf, isUnfinished, withMiss, withOutcome, withSkip } from './history.ts';
import { Journal } from './journal.ts';
import { Overlap, type Verdict } from './overlap.ts';
import { planNext } from './plan.ts';
import { Reporter } from './reporter.ts';
import { Schedule } from './schedule.ts';
import { Sender } from './sender.ts';
import type { ScheduleServices } from './services.ts';

/** When to take the next step: a wall-clock time, or one of these. */
const AT_ONCE = -Infinity;
const NEVER = Infinity;

const RETRY = { firstMs: 250, longestMs: 3000 };
const CLEAR: Verdict = { kind: 'Clear' };

/** Runs one schedule, one step at a time. It waits for nothing but its own broker. */
export class Runner {
  readonly #services: ScheduleServices;
  readonly #journal: Journal;
  readonly #sender: Sender;
  readonly #reporter: Reporter;
  #overlap?: Overlap;
  #resource: ScheduleResource;
  #schedule?: Schedule;
  /** Since when slots could be sent without a break. Absent during one. */
  #ableSince?: number;
  /** Whether the broker has been asked for slots that were sent but are not in status. */
  #caughtUp = false;
  #failure?: { error: unknown; count: number };
  #lookAt = 0;
  #cancelAlarm?: () => void;
  #working?: Promise<void>;
  #poked = false;
  #state: 'running' | 'stopping' | 'closed' = 'running';

  constructor(services: ScheduleServices, resource: ScheduleResource) {
    const { clock, client, log, isLeading } = services.context;
    this.#services = services;
    this.#resource = resource;
    this.#schedule = scheduleOf(resource);
    this.#ableSince = clock.now();
    const tools = { client, clock, log, lanes: services.lanes };
    this.#journal = new Journal(resource, tools, (latest) => {
      this.update(latest);
      this.poke();
    });
    this.#reporter = new Reporter(services, this.#journal);
    this.#sender = new Sender({
      name: resource.metadata.name,
      clock,
      journal: this.#journal,
      maySend: (schedule) => isLeading() && this.#state !== 'closed' && schedule === this.#schedule,
      onSent: (claim, sentAt) => this.#sent(claim, sentAt),
    });
    for (const run of resource.status?.recentRuns ?? []) {
      if (run.taskId && (isUnfinished(run) || run.outcome === 'Unknown')) this.#follow(run.taskId);
    }
    this.poke();
  }

  get resource(): ScheduleResource {
    return this.#resource;
  }

  update(resource: ScheduleResource): void {
    const [before, after] = [this.#resource.metadata, resource.metadata];
    // A write that met a conflict may have read a later version than the cache has.
    if (BigInt(after.resourceVersion) < BigInt(before.resourceVersion)) return;
    this.#resource = resource;
    const edited = after.generation !== before.generation;
    if (edited) this.#schedule = scheduleOf(resource);
    if (edited || JSON.stringify(after.annotations) !== JSON.stringify(before.annotations)) {
      this.poke();
    }
  }

  /** Has it look again now, or as soon as the step under way has ended. */
  poke(): void {
    this.#poked = true;
    this.#working ??= this.#work().finally(() => {
      this.#working = undefined;
      if (this.#poked && this.#state === 'running') this.poke();
    });
  }

  /** Finishes the send under way and stores it, so that the next leader has nothing to guess. */
  async stop(): Promise<void> {
    this.#state = 'stopping';
    this.#cancelAlarm?.();
    await this.#working;
    if (this.#journal.holdsClaim) await this.flush();
  }

  flush(): Promise<void> {
    return this.#journal.flush();
  }

  close(): void {
    this.#state = 'closed';
    this.#cancelAlarm?.();
    this.#journal.close();
  }

  async #work(): Promise<void> {
    const { clock, isLeading } = this.#services.context;
    this.#cancelAlarm?.();
    this.#poked = false;
    if (this.#state !== 'running') return;
    let wakeAt: number;
    try {
      wakeAt = isLeading() ? await this.#step() : clock.now() + RETRY.longestMs;
      if (wakeAt !== AT_ONCE) this.#failure = undefined;
    } catch (error) {
      this.#failure = { error, count: (this.#failure?.count ?? 0) + 1 };
      this.#ableSince = undefined;
      this.#caughtUp = false;
      wakeAt = clock.now() + backoffDelay(this.#failure.count, RETRY);
    }
    if (this.#state !== 'running') return;
    this.#reporter.report(this.#resource, this.#schedule, this.#failure?.error);
    if (wakeAt === AT_ONCE) this.#poked = true;
    else if (wakeAt < NEVER)
      this.#cancelAlarm = clock.after(wakeAt - clock.now(), () => this.poke());
  }

  async #step(): Promise<number> {
    const { clock } = this.#services.context;
    const [journal, schedule, { metadata }] = [this.#journal, this.#schedule, this.#resource];
    const now = clock.now();
    journal.record((status) => withGeneration(status, metadata, schedule, now), 0);
    if (!schedule) return NEVER;
    journal.record((status) => withBackfillRequest(status, schedule, metadata.annotations, now), 0);

    const brokerKey = brokerKeyOf(this.#resource);
    const broker = this.#services.brokers.broker(brokerKey);
    const publisher =
      broker &&
      this.#services.directives.publisherFor(brokerKey, schedule.spec.task, broker.publisher);
    if (!publisher) {
      this.#ableSince = undefined;
      return NEVER;
    }
    if (journal.status.claim) {
      await this.#sender.settle(schedule, publisher);
      return AT_ONCE;
    }
    const trigger = claimOfTrigger(schedule, metadata.annotations, journal.status, now);
    if (trigger) {
      const publish = await publisher.open(schedule.spec.task);
      await this.#sender.sendClaimed(schedule, publisher, publish, trigger);
      return AT_ONCE;
    }
    const dueAt = schedule.nextDue(cursorOf(journal.status)) ?? NEVER;
    if (dueAt <= now) return this.#handleDueSlot(schedule, publisher);
    this.#ableSince ??= now;
    return Math.min(dueAt, await this.#useIdleTime(schedule, publisher));
  }

  async #handleDueSlot(schedule: Schedule, publisher: Publisher): Promise<number> {
    const { clock } = this.#services.context;
    const journal = this.#journal;
    const publish = await publisher.open(schedule.spec.task);
    if (!this.#caughtUp) {
      const reached = (await publisher.reached(schedule.uid)) ?? 0;
      if (reached > cursorOf(journal.status)) {
        this.#sender.recordSent(claimOf(schedule, reached), schedule.dueAt(reached));
      }
      this.#caughtUp = true;
    }
    if (schedule !== this.#schedule) return AT_ONCE;

    const now = clock.now();
    const plan = planNext(schedule, cursorOf(journal.status), now, (this.#ableSince ??= now));
    if (!plan) return AT_ONCE;
    if ('miss' in plan) {
      journal.record((status) => withMiss(status, plan.miss));
      return AT_ONCE;
    }
    const verdict = await this.#checkOverlap(schedule, publisher);
    if (verdict.kind === 'Undecided') return verdict.until;
    if (verdict.kind === 'Busy') {
      journal.record((status) => withSkip(status, plan.send, verdict.reason));
    } else {
      await this.#sender.sendSlot(schedule, publisher, publish, claimOf(schedule, plan.send));
    }
    return AT_ONCE;
  }

  /** Goes on with a backfill, or keeps an eye on a run that the next slot may have to wait for. */
  async #useIdleTime(schedule: Schedule, publisher: Publisher): Promise<number> {
    const { clock } = this.#services.context;
    const { status } = this.#journal;
    const claim = nextOfBackfill(schedule, status);
    if (claim) {
      if ((await this.#checkOverlap(schedule, publisher)).kind !== 'Clear')
        return clock.now() + 1000;
      const publish = await publisher.open(schedule.spec.task);
      await this.#sender.sendClaimed(schedule, publisher, publish, (s) => ({ ...s, claim }));
      return AT_ONCE;
    }

    // Where only a queue's length shows, a run is known to have left only if it is seen empty.
    const isWatched = schedule.spec.overlap === 'Skip' && !publisher.seesMessages;
    if (!isWatched || !status.recentRuns?.some(isUnfinished)) return NEVER;
    if (clock.monotonic() >= this.#lookAt) {
      await this.#checkOverlap(schedule, publisher);
      const ageMs = clock.now() - (Date.parse(status.lastRunTime ?? '') || 0);
      this.#lookAt = clock.monotonic() + Math.min(Math.max(ageMs / 10, 1000), 30_000);
    }
    return clock.now() + this.#lookAt - clock.monotonic();
  }

  async #checkOverlap(schedule: Schedule, publisher: Publisher): Promise<Verdict> {
    if (schedule.spec.overlap === 'Allow') return CLEAR;
    const { context, sightings, hasProbes, isWorkedOn } = this.#services;
    this.#overlap ??= new Overlap({
      clock: context.clock,
      journal: this.#journal,
      presence: (taskId) => sightings.presence(this.#resource.metadata.namespace, taskId),
      hasProbes: (queue) => hasProbes(brokerKeyOf(this.#resource), queue),
      isWorkedOn: (queue) => isWorkedOn(brokerKeyOf(this.#resource), queue),
    });
    return this.#overlap.check(schedule, publisher);
  }

  #sent(claim: Claim, sentAt: number): void {
    this.#failure = undefined;
    this.#lookAt = this.#services.context.clock.monotonic() + 1000;
    this.#follow(claim.taskId);
    const dueAt = claim.source ? undefined : this.#schedule?.dueAt(Date.parse(claim.slot));
    this.#reporter.sent(this.#resource, claim, dueAt === undefined ? undefined : sentAt - dueAt);
  }

  #follow(taskId: string): void {
    this.#services.sightings.follow(this.#resource.metadata.namespace, taskId, ({ state, at }) => {
      this.#journal.record((status) => withOutcome(status, taskId, { outcome: state }, at));
      if (this.#overlap) this.poke();
    });
  }
}

/** One that is being deleted, but is held by a finalizer, sends no more. */
function scheduleOf({ metadata, spec }: ScheduleResource): Schedule | undefined {
  if (!spec.ok || metadata.deletionTimestamp !== undefined) return undefined;
  return new Schedule(metadata.uid, spec.value);
}

function claimOf({ uid }: Schedule, time: number): Claim {
  const slot = formatInstant(time);
  return { slot, taskId: taskIdOf(uid, slot) };
}
