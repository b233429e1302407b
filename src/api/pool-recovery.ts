import { z } from 'zod';
import { MOST_SET_ASIDE } from '../protocol/recovery.ts';
import { count, duration, queueName } from './fields.ts';
import { GROUP } from './names.ts';

export const recovery = z.object({
  onWorkerLost: z
    .enum(['Abandon', 'Requeue'])
    .default('Abandon')
    .describe(
      'What becomes of an early-ack task that was running: Abandon records it as failed, Requeue runs it again. Late-ack tasks always run again.',
    ),
  maxAttempts: count(1, 100)
    .default(3)
    .describe(
      "Runs that end with the worker's death, before the task is recorded as failed and set aside in the queue NAME.quarantine.",
    ),
  unknownTaskGrace: duration
    .default('10m')
    .describe(
      'How long a task that this release lacks is kept for one that has it, before it fails and is set aside. 0s discards it at once, as Celery does.',
    ),
});

/** On a pool. The operator takes it off once it has passed the request on to the workers. */
export const REPLAY_ANNOTATION = `${GROUP}/replay`;

/** The annotation's value, as JSON. */
export const replayRequest = z.strictObject({
  queue: queueName,
  task: z.string().min(1).max(255).optional(),
  limit: count(1, MOST_SET_ASIDE).optional(),
});

export type ReplayRequest = z.output<typeof replayRequest>;
