// The pool's fields that shape its pods.
import { z } from 'zod';
import { tryParseDuration } from '../time/duration.ts';
import {
  celDuration,
  count,
  countOrPercent,
  freeFormMap,
  objectName,
  positiveDuration,
} from './fields.ts';
import { withRules } from './rules.ts';

const container = z.looseObject({
  name: z.string().min(1).max(63).describe("The container's name."),
});

// Only what the operator must find is spelt out. The rest is the API server's to judge, when
// it gets the Deployment, so that fields of newer Kubernetes versions pass through.
export const template = z.looseObject({
  spec: z
    .looseObject({
      containers: z.array(container).min(1).max(64).describe("The pod's containers."),
    })
    .describe("The pod's spec."),
});

export const templateFrom = z.object({
  kind: z.enum(['Deployment', 'StatefulSet']).describe('Its kind.'),
  name: objectName.describe('Its name, in this namespace.'),
});

export const strategy = withRules(
  z.object({
    type: z.enum(['RollingUpdate', 'Recreate']).optional().describe('RollingUpdate unless set.'),
    rollingUpdate: z
      .object({
        maxSurge: countOrPercent.optional().describe('Extra pods allowed. 25% unless set.'),
        maxUnavailable: countOrPercent
          .optional()
          .describe('Missing pods allowed. 0 unless set, or 1 where maxSurge is 0.'),
      })
      .optional()
      .describe('The pace of a rolling update.'),
  }),
  [
    {
      cel: "!has(self.rollingUpdate) || !has(self.type) || self.type != 'Recreate'",
      holds: (value) => value.rollingUpdate === undefined || value.type !== 'Recreate',
      field: 'rollingUpdate',
      message: 'remove rollingUpdate, or set type to RollingUpdate',
    },
  ],
);

const workerFields = z.object({
  container: z
    .string()
    .min(1)
    .max(63)
    .optional()
    .describe('The container that runs the Celery worker. The first unless set.'),
  concurrency: count(1, 100_000)
    .optional()
    .describe(
      "Tasks that one pod runs at once. Unless set: the command's or the app's, else the CPU limit or request rounded up, else 1. Never the node's cores.",
    ),
  maxConcurrency: count(1, 100_000)
    .optional()
    .describe(
      'Lets a pod add slots, from concurrency up to this, while work waits and its container has CPU and memory to spare. Each slot may open its own database connection. Unless set, the number is fixed.',
    ),
  shareMemory: z
    .boolean()
    .optional()
    .describe(
      "Freezes the loaded app before prefork's children are made, so that they share its memory. True unless set.",
    ),
  memoryGuard: z
    .boolean()
    .optional()
    .describe(
      'Has a worker run one task at a time while its tasks have brought it near its memory limit. True unless set.',
    ),
  prefetch: z
    .enum(['Adaptive', 'App'])
    .default('Adaptive')
    .describe(
      "Adaptive hands back prefetched tasks that wait behind long ones. App leaves the app's prefetch alone.",
    ),
  startTimeout: positiveDuration
    .optional()
    .describe(
      "How long a worker may take over its imports and start-up handlers, such as a model's load, before it counts as stuck. 10m unless set.",
    ),
  settings: freeFormMap
    .optional()
    .describe(
      "Celery settings by their lower-case names, such as task_time_limit. They win over the app's.",
    ),
  probe: z
    .enum(['Auto', 'Env', 'Disabled'])
    .default('Auto')
    .describe(
      "How the probe gets into the worker. Auto adds it to the image's PYTHONPATH through /bin/sh where the container has a command, and otherwise acts as Env. Env sets PYTHONPATH on the container, which hides the image's own. Disabled leaves scaling by depth and a plain SIGTERM.",
    ),
});

export const worker = withRules(workerFields, [
  {
    cel: '!has(self.maxConcurrency) || !has(self.concurrency) || self.maxConcurrency >= self.concurrency',
    holds: ({ concurrency = 1, maxConcurrency = Infinity }) => maxConcurrency >= concurrency,
    field: 'maxConcurrency',
    message: 'must be at least concurrency',
  },
  {
    cel: "!has(self.maxConcurrency) || (self.probe != 'Disabled' && self.prefetch == 'Adaptive')",
    holds: ({ maxConcurrency, probe, prefetch }) =>
      maxConcurrency === undefined || (probe !== 'Disabled' && prefetch === 'Adaptive'),
    field: 'maxConcurrency',
    message:
      'needs the probe and adaptive prefetch; remove it, or remove probe: Disabled and prefetch: App',
  },
]);

export const shutdown = withRules(
  z.object({
    timeout: positiveDuration
      .default('1h')
      .describe("How long running tasks get when their pod goes. The pod's grace period follows."),
    warnBefore: positiveDuration
      .optional()
      .describe('Raise SoftTimeLimitExceeded in running tasks this long before the deadline.'),
    onTimeout: z
      .enum(['Abandon', 'Requeue'])
      .default('Abandon')
      .describe(
        'What becomes of an early-ack task that is cut at the deadline: Abandon records it as failed, Requeue runs it again elsewhere. Late-ack tasks always go back to the queue.',
      ),
  }),
  [
    {
      cel: `!has(self.warnBefore) || ${celDuration('self.warnBefore')} < ${celDuration('self.timeout')}`,
      holds: ({ warnBefore = '', timeout }) =>
        (tryParseDuration(warnBefore) ?? -1) < (tryParseDuration(timeout) ?? Infinity),
      field: 'warnBefore',
      message: 'warnBefore must be shorter than timeout, which is 1h unless set',
    },
  ],
);

// No field has a default in the schema, since a new one would change every pool's hash.
export const sidecar = z.object({
  port: count(1024, 65_535)
    .optional()
    .describe(
      "Where the sidecar listens. 9797 unless set. Under hostNetwork it is the node's port, so give each pool its own.",
    ),
  securityContext: z
    .looseObject({})
    .optional()
    .describe(
      "Fields to set in the sidecar's security context, which otherwise meets the restricted Pod Security level. A field that is null is left out.",
    ),
  resources: z
    .looseObject({})
    .optional()
    .describe(
      "The sidecar's requests and limits, as on any container. Unless set: requests of 10m CPU and 64Mi, and a limit of 128Mi. In a Guaranteed pod: 100m and 128Mi, as both requests and limits.",
    ),
});

export const disruptionBudget = z.object({
  enabled: z
    .boolean()
    .default(true)
    .describe(
      'Turn it off when a budget of your own selects these pods: Kubernetes refuses to evict a pod that two budgets cover.',
    ),
  maxUnavailable: countOrPercent
    .default('25%')
    .describe(
      'Evicted pods that may be draining at once with no ready replacement. A percentage rounds up. Pods that have yet to start do not count, so a first pod can always go, unless this is 0.',
    ),
});
