import type { ScheduleResource } from '../cache/caches.ts';

export const SLOT_RESULTS = ['sent', 'skipped', 'missed'] as const;
export type SlotResult = (typeof SLOT_RESULTS)[number];

export interface SlotsHandled {
  schedule: ScheduleResource;
  result: SlotResult;
  count: number;
  /** For a regular slot that was sent: how long after it was due. */
  lateMs?: number;
}

/** Passes on what became of schedules' slots. */
export class ScheduleActivity {
  readonly #listeners: ((handled: SlotsHandled) => void)[] = [];

  onHandled(listener: (handled: SlotsHandled) => void): void {
    this.#listeners.push(listener);
  }

  record(handled: SlotsHandled): void {
    for (const listener of this.#listeners) listener(handled);
  }
}
