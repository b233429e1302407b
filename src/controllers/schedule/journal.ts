import { scheduleKind } from '../../api/schedule.ts';
import type { ScheduleStatus } from '../../api/schedule-status.ts';
import type { ScheduleResource } from '../../fleet/cache/caches.ts';
import { type RawResource, readResource, resourceType } from '../../fleet/cache/resource.ts';
import { canonicalJson } from '../../json/json.ts';
import type { KubeClient } from '../../kube/client.ts';
import { hasStatus } from '../../kube/errors.ts';
import type { ObjectName } from '../../kube/types.ts';
import type { Logger } from '../../telemetry/log.ts';
import { backoffDelay } from '../../time/backoff.ts';
import type { Clock } from '../../time/clock.ts';
import { cursorOf, withCursor } from './history.ts';
import type { WriteLanes } from './write-lanes.ts';

export const SCHEDULES = resourceType(scheduleKind);

export type Change = (status: ScheduleStatus) => ScheduleStatus;

export interface JournalTools {
  client: KubeClient;
  clock: Clock;
  log: Logger;
  lanes: WriteLanes;
}

const RETRY = { firstMs: 500, longestMs: 30_000 };

/**
 * One schedule's status: current in memory, and written behind. Every write names the version
 * that it replaces, so of two operators only one can claim a slot.
 */
export class Journal {
  readonly #tools: JournalTools;
  readonly #name: ObjectName;
  readonly #uid: string;
  readonly #onStale: (latest: ScheduleResource) => void;
  #status: ScheduleStatus;
  #stored: ScheduleStatus;
  /** Writes that got no answer, and may have landed. */
  #unanswered: ScheduleStatus[] = [];
  #version: string;
  #writing?: Promise<unknown>;
  #timer?: { dueAt: number; cancel: () => void };
  #queued = false;
  #failures = 0;
  #closed = false;

  /** `onStale` gets the stored object when a write finds that it has changed. */
  constructor(
    { metadata, status = {} }: ScheduleResource,
    tools: JournalTools,
    onStale: (latest: ScheduleResource) => void,
  ) {
    this.#tools = tools;
    this.#name = { namespace: metadata.namespace, name: metadata.name };
    this.#uid = metadata.uid;
    this.#onStale = onStale;
    this.#status = this.#stored = status;
    this.#version = metadata.resourceVersion;
  }

  get status(): ScheduleStatus {
    return this.#status;
  }

  /** Whether a successor would find a claim, and have to guess what became of it. */
  get holdsClaim(): boolean {
    return [this.#stored, ...this.#unanswered].some(({ claim }) => claim !== undefined);
  }

  /** Takes effect at once, and is written within the delay, together with any other change. */
  record(change: Change, delayMs = 1000): void {
    const before = this.#status;
    this.#status = change(before);
    if (this.#status !== before) this.#writeWithin(delayMs);
  }

  /** Takes effect only once it is stored. False means that the object changed first: look again. */
  async commit(change: Change): Promise<boolean> {
    return this.#tools.lanes.run('urgent', () => this.#inTurn(change));
  }

  /** Writes what is left to write, without waiting for its turn in the background. */
  async flush(): Promise<void> {
    for (let tries = 0; tries < 2 && !this.#isStored(); tries++) {
      await this.#tools.lanes.run('urgent', () => this.#inTurn());
    }
  }

  close(): void {
    this.#closed = true;
    this.#timer?.cancel();
  }

  #isStored(): boolean {
    if (this.#unanswered.length > 0) return false;
    if (this.#status === this.#stored) return true;
    if (canonicalJson(this.#status) !== canonicalJson(this.#stored)) return false;
    this.#stored = this.#status;
    return true;
  }

  #writeWithin(delayMs: number): void {
    const { clock } = this.#tools;
    const dueAt = clock.monotonic() + delayMs;
    if (this.#closed || this.#queued || (this.#timer && this.#timer.dueAt <= dueAt)) return;
    this.#timer?.cancel();
    this.#timer = { dueAt, cancel: clock.after(delayMs, () => void this.#writeBehind()) };
  }

  async #writeBehind(): Promise<void> {
    this.#timer = undefined;
    if (this.#isStored()) return;
    this.#queued = true;
    try {
      const written = await this.#tools.lanes.run('background', () => {
        this.#queued = false;
        return this.#inTurn();
      });
      this.#failures = 0;
      if (!written) this.#writeWithin(0);
    } catch (error) {
      if (this.#closed) return;
      const level = this.#failures++ === 0 ? 'warn' : 'debug';
      this.#tools.log[level]("Could not write a schedule's status", { ...this.#name, error });
      this.#writeWithin(backoffDelay(this.#failures, RETRY));
    }
  }

  async #inTurn(change?: Change): Promise<boolean> {
    while (this.#writing) await this.#writing;
    const write = this.#write(change);
    this.#writing = write.catch(() => {}).finally(() => (this.#writing = undefined));
    return write;
  }

  async #write(change?: Change): Promise<boolean> {
    if (this.#closed) return false;
    if (!change && this.#isStored()) return true;
    const status = change?.(this.#status) ?? this.#status;
    try {
      const { metadata } = await this.#tools.client.jsonPatch<RawResource>(
        SCHEDULES,
        this.#name,
        [
          { op: 'replace', path: '/metadata/resourceVersion', value: this.#version },
          { op: 'add', path: '/status', value: status },
        ],
        { subresource: 'status' },
      );
      this.#version = metadata.resourceVersion;
    } catch (error) {
      if (!hasStatus(error, 404, 409)) {
        this.#unanswered = [...this.#unanswered.slice(-3), status];
        throw error;
      }
      await this.#catchUp();
      return false;
    }
    this.#stored = status;
    this.#unanswered = [];
    // Outcomes may have been recorded while the write was under way.
    if (change) this.#status = change(this.#status);
    return true;
  }

  async #catchUp(): Promise<void> {
    const raw = await this.#tools.client.get<RawResource>(SCHEDULES, this.#name);
    if (raw?.metadata.uid !== this.#uid) throw new Error('the schedule has been deleted');
    const latest = readResource(scheduleKind, raw);
    const found = latest.status ?? {};
    const isOurs = [this.#stored, ...this.#unanswered].some(
      (status) => canonicalJson(status) === canonicalJson(found),
    );
    if (!isOurs) this.#status = withCursor(found, cursorOf(this.#status));
    this.#stored = found;
    this.#unanswered = [];
    this.#version = latest.metadata.resourceVersion;
    this.#onStale(latest);
  }
}
