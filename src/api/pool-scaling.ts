import { z } from 'zod';
import { count, cronExpression, duration, positiveDuration, timeZone } from './fields.ts';
import { withRules } from './rules.ts';

export const replicaCount = count(0, 10_000);

const window = z.object({
  name: z.string().min(1).max(63).describe('Shown in the reason while the window is open.'),
  start: cronExpression.describe('When it opens, as a cron expression.'),
  end: cronExpression.describe('When it closes, as a cron expression.'),
  timeZone: timeZone.default('UTC').describe('The time zone of start and end.'),
  minReplicas: replicaCount.describe('The smallest size while it is open.'),
});

const fields = z.object({
  minReplicas: replicaCount.default(0).describe('The smallest size.'),
  maxReplicas: count(1, 10_000).default(10).describe('The largest size.'),
  targetWait: positiveDuration
    .default('30s')
    .describe(
      'How long a task should wait at most. The size follows from it, the backlog, and the measured arrival rate and runtime.',
    ),
  tasksPerReplica: count(1, 1_000_000)
    .optional()
    .describe(
      'Use the plain rule instead of targetWait: waiting, reserved and running tasks divided by this number, rounded up.',
    ),
  scaleDownAfter: duration
    .default('1m')
    .describe('How long a surplus must last before the pool shrinks.'),
  fallbackReplicas: replicaCount
    .optional()
    .describe(
      'The smallest size while the depth of a queue is unknown. By default the pool holds its size, and at least one pod.',
    ),
  trialPod: z
    .enum(['OnChange', 'Always', 'Never'])
    .optional()
    .describe(
      "When a pool at zero starts one pod to see that its template works. OnChange, unless set: for every template but the pool's first. Always: for the first too.",
    ),
  paused: z.boolean().default(false).describe('Keep the present size.'),
  windows: z.array(window).max(32).optional().describe('Times with a higher minimum.'),
});

export const scaling = withRules(fields, [
  {
    cel: 'self.minReplicas <= self.maxReplicas',
    holds: (value) => value.minReplicas <= value.maxReplicas,
    field: 'minReplicas',
    message: 'minReplicas must not exceed maxReplicas, which is 10 unless set',
  },
  {
    cel: '!has(self.fallbackReplicas) || self.fallbackReplicas <= self.maxReplicas',
    holds: (value) => (value.fallbackReplicas ?? 0) <= value.maxReplicas,
    field: 'fallbackReplicas',
    message: 'fallbackReplicas must not exceed maxReplicas, which is 10 unless set',
  },
  {
    cel: '!has(self.windows) || self.windows.all(w, w.minReplicas <= self.maxReplicas)',
    holds: (value) => (value.windows ?? []).every((w) => w.minReplicas <= value.maxReplicas),
    field: 'windows',
    message: "a window's minReplicas must not exceed maxReplicas, which is 10 unless set",
  },
]);
