// An ideal worker's pod. One that can grow does so as the probe does with tasks that only wait.

export const SLOTS_PER_POD = 4;

/** While no task has ended, and for so long before that number begins to rise. */
const UNPROVEN = { slots: 6, seconds: 10 };
const FORKS_A_SECOND = 20;
const IDLE_SECONDS = 30;

export interface Slot {
  freeAt: number;
  busy: boolean;
  startedAt: number;
}

export class Pod {
  readonly id: number;
  readonly createdAt: number;
  readonly readyAt: number;
  /** The slots that its limits allow. */
  readonly most: number;
  slots: Slot[];
  terminating = false;
  finished = 0;
  finishedSeconds = 0;
  running = 0;
  /** The sum of the running tasks' ages. */
  runningSeconds = 0;
  /** What it tells the operator that it could hold. */
  capacity: number;
  #firstStartAt = Infinity;
  #lastFullAt = -Infinity;

  constructor(id: number, createdAt: number, startSeconds: number, most = SLOTS_PER_POD) {
    this.id = id;
    this.createdAt = createdAt;
    this.readyAt = createdAt + startSeconds;
    this.most = this.capacity = most;
    this.slots = Array.from({ length: SLOTS_PER_POD }, () => idleSlot(this.readyAt));
  }

  release(slot: Slot): void {
    if (!slot.busy) return;
    this.finished += 1;
    this.finishedSeconds += slot.freeAt - slot.startedAt;
    slot.busy = false;
  }

  advanceTo(time: number): void {
    this.running = 0;
    this.runningSeconds = 0;
    for (const slot of this.slots) {
      if (slot.freeAt <= time) this.release(slot);
      if (!slot.busy) continue;
      this.running += 1;
      this.runningSeconds += time - slot.startedAt;
    }
    if (this.running > 0) this.#firstStartAt = Math.min(this.#firstStartAt, time);
  }

  /** For the coming second. Returns how many of the waiting tasks that leaves to other pods. */
  resize(time: number, waiting: number): number {
    if (this.most === SLOTS_PER_POD || this.terminating || time < this.readyAt) return waiting;
    const fading = Math.max((time - this.#firstStartAt) / UNPROVEN.seconds, 1);
    const allowed = Math.min(
      this.finished ? Infinity : Math.floor(UNPROVEN.slots * fading),
      this.most,
    );
    this.capacity = fading > 1 ? allowed : this.most;
    const lacking = waiting - (this.slots.length - this.running);
    const added = Math.max(Math.min(lacking, allowed - this.slots.length, FORKS_A_SECOND), 0);
    for (let fork = 1; fork <= added; fork++)
      this.slots.push(idleSlot(time + fork / FORKS_A_SECOND));
    if (lacking >= 0) this.#lastFullAt = time;
    if (time - this.#lastFullAt > IDLE_SECONDS) {
      this.slots = this.slots.filter(({ busy }, index) => busy || index < SLOTS_PER_POD);
    }
    return Math.max(lacking - added, 0);
  }
}

function idleSlot(freeAt: number): Slot {
  return { freeAt, busy: false, startedAt: 0 };
}
