import { z } from 'zod';
import { RUN_STATES } from '../protocol/worker-state.ts';
import { commonStatus } from './fields.ts';

const source = z
  .enum(['Trigger', 'Backfill'])
  .optional()
  .describe('What asked for an extra run. Absent for a regular one.');

const run = z.object({
  slot: z.string().describe('The time that it stands for. With count, the last of them.'),
  outcome: z
    .enum(['Sent', ...RUN_STATES, 'Unknown', 'Skipped', 'Missed'])
    .describe('How far it got. It stays Sent when the worker has no probe to tell more.'),
  taskId: z.string().optional().describe("Celery's id for the task. Absent if none was sent."),
  sentAt: z.string().optional().describe('When it was sent.'),
  source,
  reason: z.string().optional().describe('Why it was skipped or missed, or its outcome unknown.'),
  count: z.int().optional().describe('How many slots in a row this entry stands for.'),
});

const claim = z.object({
  slot: z.string().describe('The time that it stands for.'),
  taskId: z.string().describe("Celery's id for the task."),
  source,
});

const backfill = z.object({
  request: z.string().describe('The value of the annotation that asked for it.'),
  acceptedAt: z.string().describe('When the operator first saw it.'),
  total: z.int().describe('The slots in its range.'),
  sent: z.int().describe('How many of them have been dealt with.'),
  cursor: z.string().optional().describe('The last of those.'),
  problem: z.string().optional().describe('Why it was refused or stopped.'),
});

export const scheduleStatus = z.object({
  ...commonStatus,
  schedule: z.string().optional().describe('When it runs, in short.'),
  nextRunTime: z.string().optional().describe('When the next slot is due, jitter included.'),
  lastRunTime: z.string().optional().describe('When a task was last sent.'),
  lastSuccessTime: z.string().optional().describe('When a run last succeeded.'),
  recentRuns: z.array(run).optional().describe('The last ten entries, newest first.'),
  missedRuns: z.int().optional().describe('All slots that passed while nothing could send them.'),
  skippedRuns: z.int().optional().describe('All slots that overlap: Skip left out.'),
  cursor: z.string().optional().describe('No slot up to this time will be sent any more.'),
  timingHash: z.string().optional().describe('Tells an edit of the times from any other edit.'),
  claim: claim.optional().describe('A run that is being sent and is not yet confirmed.'),
  trigger: z
    .object({
      request: z.string().describe('The value of the annotation that asked for it.'),
      acceptedAt: z.string().describe('When the operator took it up.'),
    })
    .optional()
    .describe('The latest trigger.'),
  backfill: backfill.optional().describe('The latest backfill.'),
});

export type ScheduleStatus = z.output<typeof scheduleStatus>;
export type Run = z.output<typeof run>;
export type Claim = z.output<typeof claim>;

/** From so many on, a schedule warns. */
export const FAILURES_TO_WARN_OF = 3;

/** Runs that have not ended, or whose end is not known, count neither way. */
export function failuresInARow({ recentRuns = [] }: ScheduleStatus = {}): number {
  const ended = recentRuns.filter(({ outcome }) =>
    ['Succeeded', 'Failed', 'Abandoned'].includes(outcome),
  );
  const success = ended.findIndex(({ outcome }) => outcome === 'Succeeded');
  return success < 0 ? ended.length : success;
}
