import { keyOf, nameOf } from '../../kube/types.ts';
import type { Warning } from '../../reasons/warning.ts';
import {
  brokerKeyOf,
  type Caches,
  type PoolResource,
  type ScheduleResource,
} from '../cache/caches.ts';
import { specChanged } from '../cache/resource.ts';
import { noPool, type Backlogs } from '../queues/backlogs.ts';
import { queueKey, type QueueIndex } from '../queues/queue-index.ts';
import { holdsDigestOf } from '../workers/digests.ts';

const MOST_NAMED = 5;

interface Registry {
  pool: string;
  /** Absent for an app with very many tasks. */
  digests?: string;
  refusesJson?: boolean;
}

const ACCEPT_JSON = "add json to the app's accept_content, which the pool's worker.settings can do";

/** Finds schedules whose tasks would never run. It goes by pools' status, which outlasts zero. */
export class ScheduleChecks {
  readonly #caches: Caches;
  readonly #scheduleQueues: QueueIndex;
  readonly #backlogs: Backlogs;
  /** Both by queueKey, for queues that have schedules, and worked out when first asked for. */
  readonly #registries = new Map<string, Registry[]>();
  readonly #strays = new Map<string, Map<string, string[]>>();
  readonly #listeners: ((brokerKey: string, queue: string) => void)[] = [];

  /** It keeps `scheduleQueues` up to date. */
  constructor(caches: Caches, scheduleQueues: QueueIndex, backlogs: Backlogs) {
    this.#caches = caches;
    this.#scheduleQueues = scheduleQueues;
    this.#backlogs = backlogs;
    caches.schedules.onChange((before, after) => {
      if (!specChanged(before, after)) return;
      if (before) scheduleQueues.delete(keyOf(before.metadata));
      if (after) this.#index(after);
    });
    caches.pools.onChange((before, after) => {
      if (String(registry(before)) === String(registry(after))) return;
      for (const pool of [before, after]) {
        for (const queue of pool?.status?.queues ?? []) {
          if (pool) this.#changed(brokerKeyOf(pool), queue);
        }
      }
    });
    scheduleQueues.onChange((brokerKey, queue) => this.#forget(brokerKey, queue));
    backlogs.onChange((brokerKey, queue) => this.#changed(brokerKey, queue));
    for (const schedule of caches.schedules.all()) this.#index(schedule);
  }

  /** Hears of each queue whose schedules may have other warnings now, through no edit of theirs. */
  onChange(listener: (brokerKey: string, queue: string) => void): void {
    this.#listeners.push(listener);
  }

  /** Hears of each queue that gains or loses a schedule, or has one edited. */
  onSchedulesChange(listener: (brokerKey: string, queue: string) => void): void {
    this.#scheduleQueues.onChange(listener);
  }

  schedulesOf(brokerKey: string, queue: string): string[] {
    return this.#scheduleQueues.members(brokerKey, queue);
  }

  ofSchedule(schedule: ScheduleResource, reportedNoPool: boolean): Warning[] {
    if (!schedule.spec.ok) return [];
    const brokerKey = brokerKeyOf(schedule);
    const { queue } = schedule.spec.value.task;
    if (this.#backlogs.isUnserved(brokerKey, queue, reportedNoPool)) return [noPool(queue)];
    const task = schedule.spec.value.task.name;
    const warnings = this.#registriesOf(brokerKey, queue).flatMap((known): Warning[] => {
      const workers = `The workers of pool ${known.pool}`;
      if (known.refusesJson) {
        const message = `${workers} do not accept JSON, and discard the task; ${ACCEPT_JSON}`;
        return [{ reason: 'JsonNotAccepted', message }];
      }
      const message = `${workers} have no task named ${task}, and cannot run it; correct spec.task.name, or import the task's module in the app`;
      return lacks(known, task) ? [{ reason: 'TaskNotRegistered', message }] : [];
    });
    return warnings.slice(0, MOST_NAMED);
  }

  ofPool(brokerKey: string, pool: string, queues: string[]): Warning[] {
    const refusesJson = (queue: string): boolean =>
      this.schedulesOf(brokerKey, queue).length > 0 &&
      this.#registriesOf(brokerKey, queue).some(
        (known) => known.pool === pool && known.refusesJson,
      );
    if (queues.some(refusesJson)) {
      const message = `The workers do not accept JSON, and discard what CelerySchedules send; ${ACCEPT_JSON}`;
      return [{ reason: 'JsonNotAccepted', message }];
    }
    const names = queues.flatMap((queue) => this.#straysOf(brokerKey, queue).get(pool) ?? []);
    if (names.length === 0) return [];
    const named = names.toSorted().slice(0, MOST_NAMED).join(', ');
    const more = names.length > MOST_NAMED ? ` and ${names.length - MOST_NAMED} more` : '';
    const message = `The workers do not have the task of CelerySchedule ${named}${more}, and cannot run it; correct its task.name, or import the task's module in the app`;
    return [{ reason: 'TaskNotRegistered', message }];
  }

  #index(schedule: ScheduleResource): void {
    if (!schedule.spec.ok) return;
    const { queue } = schedule.spec.value.task;
    this.#scheduleQueues.set(keyOf(schedule.metadata), brokerKeyOf(schedule), [queue]);
  }

  #changed(brokerKey: string, queue: string): void {
    this.#forget(brokerKey, queue);
    for (const listener of this.#listeners) listener(brokerKey, queue);
  }

  #forget(brokerKey: string, queue: string): void {
    this.#registries.delete(queueKey(brokerKey, queue));
    this.#strays.delete(queueKey(brokerKey, queue));
  }

  #registriesOf(brokerKey: string, queue: string): Registry[] {
    const registries =
      this.#registries.get(queueKey(brokerKey, queue)) ??
      this.#caches.pools
        .inGroup(brokerKey)
        .flatMap(({ metadata, status }) => {
          const learned = status?.queues?.includes(queue) ? status.learned : undefined;
          const { taskDigests: digests, refusesJson } = learned ?? {};
          return learned ? { pool: metadata.name, digests, refusesJson } : [];
        })
        .toSorted((a, b) => (a.pool < b.pool ? -1 : 1));
    this.#registries.set(queueKey(brokerKey, queue), registries);
    return registries;
  }

  /** By pool: the names of the queue's schedules whose task its workers lack. */
  #straysOf(brokerKey: string, queue: string): Map<string, string[]> {
    const known = this.#strays.get(queueKey(brokerKey, queue));
    if (known) return known;
    const strays = new Map<string, string[]>();
    const keys = this.schedulesOf(brokerKey, queue);
    if (keys.length === 0) return strays;
    for (const known of this.#registriesOf(brokerKey, queue)) {
      const lacking = keys.filter((key) => {
        const spec = this.#caches.schedules.get(key)?.spec;
        return spec?.ok === true && lacks(known, spec.value.task.name);
      });
      strays.set(
        known.pool,
        lacking.map((key) => nameOf(key).name),
      );
    }
    this.#strays.set(queueKey(brokerKey, queue), strays);
    return strays;
  }
}

/** All of a pool that the checks go by. */
function registry(pool: PoolResource | undefined): unknown[] {
  const { taskDigests, refusesJson } = pool?.status?.learned ?? {};
  return [pool && brokerKeyOf(pool), pool?.status?.queues, taskDigests, refusesJson];
}

function lacks({ digests }: Registry, task: string): boolean {
  return digests !== undefined && !holdsDigestOf(digests, task);
}
