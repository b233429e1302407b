import {
  FAILURES_TO_WARN_OF,
  failuresInARow,
  type Claim,
  type ScheduleStatus,
} from '../../api/schedule-status.ts';
import { BrokerError } from '../../brokers/broker.ts';
import { PublishError } from '../../brokers/publisher.ts';
import { brokerKeyOf, type ScheduleResource } from '../../fleet/cache/caches.ts';
import { invalidSpec } from '../../fleet/cache/resource.ts';
import { describeBrokerFailure } from '../../fleet/connections/connections.ts';
import {
  notReady,
  ready,
  timestamp,
  toConditions,
  warningCondition,
  type ConditionDraft,
} from '../../kube/conditions.ts';
import type { KubeEvent } from '../../kube/events.ts';
import type { Warning } from '../../reasons/warning.ts';
import { messageOf } from '../../support/errors.ts';
import { cursorOf } from './history.ts';
import { type Journal, SCHEDULES } from './journal.ts';
import type { Schedule } from './schedule.ts';
import type { ScheduleServices } from './services.ts';

const RUNS_FAILING: Warning = {
  reason: 'RunsFailing',
  message: `Its last ${FAILURES_TO_WARN_OF} runs have failed; look up the ids of status.recentRuns in the workers' logs`,
};

/** Publishes one schedule's state: conditions, Events, metrics and the pools to wake. */
export class Reporter {
  readonly #services: ScheduleServices;
  readonly #journal: Journal;
  #reported: ScheduleStatus;

  constructor(services: ScheduleServices, journal: Journal) {
    this.#services = services;
    this.#journal = journal;
    this.#reported = journal.status;
  }

  /** `failure` is what the last attempt to send threw, until one works. */
  report(resource: ScheduleResource, schedule: Schedule | undefined, failure: unknown): void {
    const { context, wakeTimes } = this.#services;
    const journal = this.#journal;
    const { uid, generation } = resource.metadata;
    // An edit that came during the step has not been dealt with yet.
    if (journal.status.observedGeneration !== generation) return;
    const dueAt = schedule?.nextDue(cursorOf(journal.status));

    // On RabbitMQ, a run may be waiting for a worker to start and declare the queue.
    const needsQueue = failure instanceof PublishError && failure.reason === 'Unroutable';
    const wakeAt = needsQueue ? 0 : dueAt;
    if (schedule && wakeAt !== undefined) {
      const address = { brokerKey: brokerKeyOf(resource), queue: schedule.spec.task.queue };
      wakeTimes.set(uid, address, wakeAt);
    } else {
      wakeTimes.delete(uid);
    }

    const nextRunTime = dueAt === undefined ? undefined : timestamp(dueAt);
    journal.record((status) =>
      status.nextRunTime === nextRunTime ? status : { ...status, nextRunTime },
    );
    const readiness = this.#readiness(resource, dueAt, failure);
    const [before, after] = [journal.status.conditions?.[0], readiness?.[0]];
    const isNews = before?.reason !== after?.reason || before?.observedGeneration !== generation;
    const warned = journal.status.conditions?.find(({ type }) => type === 'Warning');
    const warnings = this.#services.checks.ofSchedule(resource, warned?.reason === 'NoPool');
    const isFailing = failuresInARow(journal.status) >= FAILURES_TO_WARN_OF;
    if (isFailing) warnings.push(RUNS_FAILING);
    const warning = warnings.length > 0 ? warningCondition(warnings) : undefined;
    const hasChanged = before?.message !== after?.message || warned?.message !== warning?.message;
    if (readiness && after && (isNews || hasChanged)) {
      const now = context.clock.now();
      const all = warning ? [...readiness, warning] : readiness;
      const conditions = toConditions(all, journal.status.conditions, generation, now);
      journal.record((status) => ({ ...status, conditions }), 0);
      if (isFailing && !warned?.message.includes(RUNS_FAILING.message))
        this.#event(resource, { type: 'Warning', ...RUNS_FAILING });
      // A broker that is down has its own Event, which thousands of idle schedules need not echo.
      if (isNews && after.status === 'False' && (failure || !resource.spec.ok)) {
        this.#event(resource, { type: 'Warning', reason: after.reason, message: after.message });
      }
    }
    this.#announceChanges(resource);
  }

  sent(resource: ScheduleResource, { source, taskId, slot }: Claim, lateMs?: number): void {
    const { context, activity } = this.#services;
    const { namespace, name } = resource.metadata;
    context.log.debug('Sent a scheduled task', { namespace, name, slot, taskId });
    activity.record({ schedule: resource, result: 'sent', count: 1, lateMs });
    if (source === 'Trigger') {
      this.#event(resource, { type: 'Normal', reason: 'Triggered', message: `Sent ${taskId}` });
    }
  }

  /** Undefined while there is nothing to say yet. */
  #readiness(
    resource: ScheduleResource,
    dueAt: number | undefined,
    failure: unknown,
  ): ConditionDraft[] | undefined {
    const { spec, metadata } = resource;
    if (!spec.ok) return invalidSpec(spec.problems);
    if (metadata.deletionTimestamp) return [notReady('Deleting', 'It is being deleted')];
    const brokerKey = brokerKeyOf(resource);
    const health = this.#services.brokers.health(brokerKey);
    if (failure instanceof PublishError || failure instanceof BrokerError) {
      const { reason, message } = failure;
      return [notReady(...describeBrokerFailure(brokerKey, { state: 'failed', reason, message }))];
    }
    if (failure) return [notReady('SendFailed', `Trying again: ${messageOf(failure)}`)];
    if (spec.value.suspend) return [ready('Suspended', 'No slot is sent while suspend is true')];
    if (dueAt === undefined) {
      const never = this.#journal.status.lastRunTime ? '' : ', and has never run';
      return [ready('Finished', `It has no slot left${never}`)];
    }
    if (health.state === 'pending') return undefined;
    if (health.state === 'failed') return [notReady(...describeBrokerFailure(brokerKey, health))];
    return [ready('Scheduled', 'It sends each slot as it comes due')];
  }

  #announceChanges(resource: ScheduleResource): void {
    const { activity } = this.#services;
    const [before, after] = [this.#reported, this.#journal.status];
    this.#reported = after;
    const skipped = (after.skippedRuns ?? 0) - (before.skippedRuns ?? 0);
    if (skipped > 0) activity.record({ schedule: resource, result: 'skipped', count: skipped });
    const missed = (after.missedRuns ?? 0) - (before.missedRuns ?? 0);
    if (missed > 0) {
      activity.record({ schedule: resource, result: 'missed', count: missed });
      const reason = after.recentRuns?.find(({ outcome }) => outcome === 'Missed')?.reason;
      const message = `${missed} ${missed === 1 ? 'slot was' : 'slots were'} not sent. ${reason}`;
      this.#event(resource, { type: 'Warning', reason: 'Missed', message });
    }
    const { request, problem } = after.backfill ?? {};
    if (problem && (problem !== before.backfill?.problem || request !== before.backfill.request)) {
      this.#event(resource, { type: 'Warning', reason: 'BackfillFailed', message: problem });
    }
  }

  #event(resource: ScheduleResource, event: KubeEvent): void {
    this.#services.context.events.record(SCHEDULES, resource, event);
  }
}
