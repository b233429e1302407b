// A sidecar runs beside users' code, so what it sends is checked like any outside input.
import { z } from 'zod';
import {
  PROBLEM_CODES,
  RUN_STATES,
  RUNTIME_BUCKETS,
  SETUP_LIMITS,
  SLOT_LIMITS,
  STATE_LIMITS,
  STATE_VERSION,
  WORKER_PHASES,
  type WorkerState,
} from '../../protocol/worker-state.ts';

const text = z.string().max(STATE_LIMITS.textLength);
const amount = z.number().min(0).max(Number.MAX_SAFE_INTEGER);
const count = z.int().min(0).max(1_000_000_000);

/** Leaves out the items that this release does not know, which a later sidecar may send. */
function known<S extends z.ZodType>(item: S, most: number): z.ZodType<z.output<S>[]> {
  return z
    .array(z.unknown())
    .max(most)
    .transform((items) => items.flatMap((value) => item.safeParse(value).data ?? []));
}

/** A later sidecar may know of other limits. Its slots are then all that we go by. */
export const slotCapacity = z
  .object({ slots: count, limitedBy: z.enum(SLOT_LIMITS) })
  .optional()
  .catch(undefined);

const queue = z.object({
  name: text,
  running: count,
  runningMs: amount,
  reserved: count,
  rateLimited: count,
  kept: count.optional(),
  due: z.array(z.object({ at: amount, count })).max(STATE_LIMITS.dueGroupsPerQueue),
  totals: z.object({
    received: amount,
    receivedWithEta: amount,
    finished: amount,
    finishedMs: amount,
    handedBack: amount,
  }),
});

// Two names that differ only in broken UTF-16 would be one series twice, which fails a scrape.
const label = text.transform((value) => value.toWellFormed());
const buckets = z.array(amount).length(RUNTIME_BUCKETS.length + 1);

const taskTotals = z.object({
  name: label,
  queue: label,
  received: amount,
  started: amount,
  succeeded: amount,
  rejected: amount,
  revoked: amount,
  retried: amount,
  failed: z
    .array(z.object({ exception: label, count: amount }))
    .max(STATE_LIMITS.exceptionsPerTask),
  runtimeBuckets: buckets,
  runtimeSeconds: amount,
  wait: z.object({ buckets, seconds: amount }).optional(),
});

const setup = z.object({
  paused: z.array(text).max(STATE_LIMITS.queues),
  transport: text.optional(),
  serverDigest: text.optional(),
  databaseDigest: text.optional(),
  ackTimeoutSeconds: amount.optional(),
  taskDigests: z
    .string()
    .max(SETUP_LIMITS.digestLength * SETUP_LIMITS.taskDigests)
    .regex(/^[\w-]*$/)
    .optional(),
});

const mentions = z
  .array(
    z.object({
      name: text,
      id: text,
      queue: text,
      unsecured: z.boolean().optional(),
      scheduled: z.boolean().optional(),
    }),
  )
  .max(STATE_LIMITS.runningTasks);

const recovery = z.object({
  failed: amount,
  rerun: amount,
  setAside: amount,
  notSetAside: amount,
  replayed: amount,
  lostChildren: z
    .array(z.object({ number: amount, name: text, id: text, outOfMemory: z.boolean() }))
    .max(STATE_LIMITS.lostChildren),
});

const workerState = z.object({
  version: z.literal(STATE_VERSION),
  now: amount,
  instance: text,
  phase: z.enum(WORKER_PHASES),
  worker: z
    .object({
      celeryVersion: text,
      pool: text,
      slots: count,
      capacity: slotCapacity,
      queues: z.array(text).max(STATE_LIMITS.queues),
      setup: setup.optional(),
    })
    .optional(),
  queues: z.array(queue).max(STATE_LIMITS.queues),
  drain: z
    .object({
      startedAt: amount,
      running: count,
      handedBack: count,
      requeued: count,
      abandoned: count,
      interrupted: count.optional(),
    })
    .optional(),
  recovery: recovery.optional(),
  running: mentions.optional(),
  ended: z.object({ instance: text, running: mentions }).optional(),
  problems: known(
    z.object({ code: z.enum(PROBLEM_CODES), subject: text.optional() }),
    STATE_LIMITS.problems,
  ),
  scheduledRuns: known(
    z.object({ taskId: text, state: z.enum(RUN_STATES), at: amount }),
    STATE_LIMITS.scheduledRuns,
  ),
  tasks: known(taskTotals, STATE_LIMITS.taskRowsPerLine).optional(),
}) satisfies z.ZodType<WorkerState>;

/** Throws on anything else, with a message that quotes none of it. */
export function parseWorkerState(line: string): WorkerState {
  let json: unknown;
  try {
    json = JSON.parse(line);
  } catch {
    throw new Error('the sidecar sent something that is not JSON');
  }
  const { data, error } = workerState.safeParse(json);
  if (data) return data;
  throw new Error(`the sidecar's state is not valid at "${error.issues[0]?.path.join('.')}"`);
}
