import type { ScheduleResource } from '../../fleet/cache/caches.ts';
import type { SlotResult, SlotsHandled } from '../../fleet/schedules/activity.ts';
import { keyOf } from '../../kube/types.ts';
import type { Clock } from '../../time/clock.ts';
import { newSpread, observe, type Count, type Series, type Spread } from './series.ts';

export const LATENESS_BUCKETS = [0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 60, 600] as const;

export interface ScheduleRow extends Series {
  uid: string;
  resource: ScheduleResource;
  slots: Record<SlotResult, number>;
  /** Of the task that the spec names now. */
  sent?: Count;
  lastLatenessSeconds?: number;
}

/** What each schedule has done under this leader. */
export class ScheduleTotals {
  readonly #clock: Clock;
  readonly #rows = new Map<string, ScheduleRow>();
  /** By namespace: a histogram for each of thousands of schedules would swamp Prometheus. */
  readonly #lateness = new Map<string, { schedules: number; spread: Spread }>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Follows the cache. */
  update(before: ScheduleResource | undefined, after: ScheduleResource | undefined): void {
    if (before && before.metadata.uid !== after?.metadata.uid) this.#remove(before);
    if (!after) return;
    const row = this.#rowOf(after) ?? this.#add(after);
    row.resource = after;
    if (!after.spec.ok) return;
    const { name, queue } = after.spec.value.task;
    if (row.sent?.labels.name === name && row.sent.labels.queue_name === queue) return;
    const { namespace, name: hostname } = after.metadata;
    const labels = { namespace, name, hostname, queue_name: queue };
    row.sent = { labels, bornAt: this.#clock.monotonic(), value: 0 };
  }

  count({ schedule, result, count, lateMs }: SlotsHandled): void {
    const row = this.#rowOf(schedule);
    if (!row) return;
    row.slots[result] += count;
    if (row.sent && result === 'sent') row.sent.value += count;
    const spread = this.#lateness.get(schedule.metadata.namespace)?.spread;
    if (lateMs === undefined || !spread) return;
    row.lastLatenessSeconds = Math.max(lateMs, 0) / 1000;
    observe(spread, LATENESS_BUCKETS, row.lastLatenessSeconds);
  }

  rows(): ScheduleRow[] {
    return [...this.#rows.values()];
  }

  lateness(): Spread[] {
    return [...this.#lateness.values()].map(({ spread }) => spread);
  }

  #rowOf({ metadata }: ScheduleResource): ScheduleRow | undefined {
    const row = this.#rows.get(keyOf(metadata));
    return row?.uid === metadata.uid ? row : undefined;
  }

  #add(resource: ScheduleResource): ScheduleRow {
    const { namespace, name, uid } = resource.metadata;
    const bornAt = this.#clock.monotonic();
    const slots = { sent: 0, skipped: 0, missed: 0 };
    const row = { labels: { namespace, schedule: name }, bornAt, uid, resource, slots };
    this.#rows.set(keyOf(resource.metadata), row);
    const { schedules = 0, spread = newSpread({ namespace }, bornAt) } =
      this.#lateness.get(namespace) ?? {};
    this.#lateness.set(namespace, { schedules: schedules + 1, spread });
    return row;
  }

  #remove({ metadata }: ScheduleResource): void {
    const lateness = this.#lateness.get(metadata.namespace);
    if (!this.#rows.delete(keyOf(metadata)) || !lateness) return;
    if (--lateness.schedules === 0) this.#lateness.delete(metadata.namespace);
  }
}
