import type { Claim } from '../../api/schedule-status.ts';
import { toTaskCall } from '../../api/schedule-task.ts';
import { DeadlineError, withDeadline } from '../../brokers/network/deadline.ts';
import {
  type SeriesPosition,
  type Publish,
  type Publisher,
  PublishError,
} from '../../brokers/publisher.ts';
import { buildTaskMessage } from '../../celery/task-message.ts';
import type { Clock } from '../../time/clock.ts';
import { withAttempt } from './history.ts';
import type { Change, Journal } from './journal.ts';
import { PAST_DEADLINE } from './plan.ts';
import type { Schedule } from './schedule.ts';

export interface SenderTools {
  name: string;
  clock: Clock;
  journal: Journal;
  /** False once this process has stopped leading, or the spec in hand is no longer the latest. */
  maySend(schedule: Schedule): boolean;
  onSent(claim: Claim, sentAt: number): void;
}

/** After this long the schedule reports that it is waiting, and then waits on. */
const CONFIRM_PATIENCE_MS = 2000;

/**
 * Gets one run at a time into the broker. The run is claimed in status, published, and marked as
 * sent. A broker that sends exactly once keeps the record of regular slots itself.
 */
export class Sender {
  readonly #tools: SenderTools;
  /** The task id of a claim of ours that has certainly not reached the broker. */
  #unsent?: string;
  #inFlight?: { taskId: string; sentAt: number; confirmed: Promise<void> };

  constructor(tools: SenderTools) {
    this.#tools = tools;
  }

  /** Sends a regular slot, unless the object has changed meanwhile. */
  async sendSlot(
    schedule: Schedule,
    publisher: Publisher,
    publish: Publish,
    claim: Claim,
  ): Promise<void> {
    if (!publisher.exactlyOnce) {
      return this.sendClaimed(schedule, publisher, publish, (status) => ({ ...status, claim }));
    }
    if (!this.#tools.maySend(schedule)) return;
    const sentAt = this.#tools.clock.now();
    await this.#publish(schedule, publish, claim, sentAt);
    this.recordSent(claim, sentAt);
  }

  /** Stores a claim and sends its run, unless the object has changed meanwhile. */
  async sendClaimed(
    schedule: Schedule,
    publisher: Publisher,
    publish: Publish,
    claiming: Change,
  ): Promise<void> {
    const { journal } = this.#tools;
    if (!(await journal.commit(claiming))) return;
    this.#unsent = journal.status.claim?.taskId;
    await this.settle(schedule, publisher, publish);
  }

  /** Brings the claim in status to an end. It may be ours, or left by an earlier leader. */
  async settle(schedule: Schedule, publisher: Publisher, opened?: Publish): Promise<void> {
    const { clock, journal } = this.#tools;
    const { claim } = journal.status;
    if (!claim) return;
    if (this.#inFlight?.taskId !== claim.taskId) {
      if (this.#giveUp(schedule, publisher, claim)) return;
      const publish = opened ?? (await publisher.open(schedule.spec.task));
      if (!this.#tools.maySend(schedule) || this.#giveUp(schedule, publisher, claim)) return;
      const sentAt = clock.now();
      const confirmed = this.#publish(schedule, publish, claim, sentAt);
      this.#inFlight = { taskId: claim.taskId, sentAt, confirmed };
    }

    try {
      await withDeadline(clock, CONFIRM_PATIENCE_MS, this.#inFlight.confirmed);
    } catch (error) {
      // A blocked broker delivers the message in the end, so sending it again would repeat it.
      if (error instanceof DeadlineError) {
        throw publisher.blocked ?? new PublishError('Unconfirmed', 'the broker is slow to confirm');
      }
      this.#inFlight = undefined;
      if (!(error instanceof PublishError) || error.mayHaveArrived) this.#unsent = undefined;
      else if (this.#unsent === claim.taskId && !claim.source) this.#release();
      throw error;
    }
    const { sentAt } = this.#inFlight;
    this.#inFlight = this.#unsent = undefined;
    // Until this is written, a crash leaves the claim in doubt.
    this.recordSent(claim, sentAt, 0);
  }

  recordSent(claim: Claim, sentAt: number, writeWithinMs?: number): void {
    this.#tools.journal.record((status) => withAttempt(status, claim, { sentAt }), writeWithinMs);
    this.#tools.onSent(claim, sentAt);
  }

  /** Drops the claim if its run must not be sent now, and says whether it did. */
  #giveUp(schedule: Schedule, publisher: Publisher, claim: Claim): boolean {
    const { clock, journal } = this.#tools;
    const inDoubt = this.#unsent !== claim.taskId;
    let obstacle: string | undefined;
    if (inDoubt && !publisher.exactlyOnce && schedule.spec.delivery === 'AtMostOnce') {
      obstacle = 'delivery is AtMostOnce';
    } else if (!claim.source && schedule.spec.suspend) {
      obstacle = 'The schedule is suspended';
    } else if (!claim.source) {
      const lateMs = clock.now() - schedule.dueAt(Date.parse(claim.slot));
      if (lateMs > schedule.deadlineMs) obstacle = PAST_DEADLINE;
    }
    if (obstacle === undefined) return false;
    if (!inDoubt) {
      this.#release();
      return true;
    }
    const reason = `Cut off while being sent, and not sent again: ${obstacle}`;
    journal.record((status) => withAttempt(status, claim, { outcome: 'Unknown', reason }), 0);
    return true;
  }

  /** Makes the slot an ordinary unsent one again, for `missed` and the deadline to decide on. */
  #release(): void {
    this.#unsent = undefined;
    this.#tools.journal.record((status) => ({ ...status, claim: undefined }), 0);
  }

  #publish(schedule: Schedule, publish: Publish, claim: Claim, sentAt: number): Promise<void> {
    const sending = { id: claim.taskId, schedule: this.#tools.name, slot: claim.slot, sentAt };
    const message = buildTaskMessage(toTaskCall(schedule.spec.task), sending);
    return publish(message, this.#positionOf(schedule, claim));
  }

  #positionOf({ uid }: Schedule, { slot, source }: Claim): SeriesPosition {
    const position = Date.parse(slot);
    if (source === undefined) return { series: uid, position };
    if (source === 'Trigger') return { series: `${uid}:trigger`, position };
    const acceptedAt = Date.parse(this.#tools.journal.status.backfill?.acceptedAt ?? '');
    return { series: `${uid}:backfill:${acceptedAt}`, position };
  }
}
