import { z } from 'zod';
import { commonMetadata } from './common-metadata.ts';
import { brokerReference, commonStatus, defaultingToEmpty, queueName } from './fields.ts';
import type { Kind } from './kind.ts';
import {
  disruptionBudget,
  shutdown,
  sidecar,
  strategy,
  template,
  templateFrom,
  worker,
} from './pool-pod.ts';
import { recovery } from './pool-recovery.ts';
import { failingTask, rolloutSpec, rolloutStatus, usualTask } from './pool-rollout.ts';
import { replicaCount, scaling } from './pool-scaling.ts';
import { exactlyOneOf, withCheck, withRules } from './rules.ts';

export const MAX_QUEUES_PER_POOL = 100;

const queues = withCheck(z.array(queueName).min(1).max(MAX_QUEUES_PER_POOL), (names) =>
  new Set(names).size < names.length ? 'must name each queue once' : undefined,
).meta({ 'x-kubernetes-list-type': 'set' });

const fields = z.object({
  broker: brokerReference,
  queues: queues
    .optional()
    .describe(
      "Celery's queue names, as given to -Q. Unless set, one worker starts whenever the template is new, and the pool learns the queues from it.",
    ),
  replicas: replicaCount
    .optional()
    .describe('Fixes the size; kubectl scale sets it. Remove it to scale with the work again.'),
  template: template
    .optional()
    .describe('The pod template, as in a Deployment. It is passed through whole.'),
  templateFrom: templateFrom
    .optional()
    .describe(
      "In place of template: a workload that someone else owns, such as a chart's, whose pod template the pool follows. It is only read. Set its replicas to 0.",
    ),
  commonMetadata: commonMetadata
    .optional()
    .describe(
      "Put on the pool's Deployment, PodDisruptionBudget and ConfigMaps. Pods and ReplicaSets get the template's metadata instead, so a change here restarts nothing.",
    ),
  strategy: strategy
    .optional()
    .describe("The Deployment's strategy. By default a rollout never lowers the capacity."),
  worker: defaultingToEmpty(worker).describe('The Celery worker in the pod.'),
  scaling: defaultingToEmpty(scaling).describe('How the size follows the work.'),
  shutdown: defaultingToEmpty(shutdown).describe('What happens to tasks when their pod goes.'),
  recovery: recovery
    .optional()
    .describe('What happens to tasks when their worker dies, or does not know them.'),
  rollout: rolloutSpec
    .optional()
    .describe('What happens when a new template fails its tasks. A change here restarts nothing.'),
  sidecar: sidecar.optional().describe('The container that the operator adds to each pod.'),
  disruptionBudget: defaultingToEmpty(disruptionBudget).describe(
    'The PodDisruptionBudget that paces node drains.',
  ),
  ignoreWarnings: z
    .array(z.string().min(1).max(63))
    .max(64)
    .optional()
    .describe('Reasons to leave out of the Warning condition, such as BeyondAckTimeout.'),
});

const spec = withRules(fields, [
  exactlyOneOf(['template', 'templateFrom']),
  {
    cel: '!has(self.worker.container) || !has(self.template) || self.template.spec.containers.exists(c, c.name == self.worker.container)',
    holds: ({ worker: { container }, template: pod }) =>
      container === undefined || !pod || pod.spec.containers.some(({ name }) => name === container),
    field: 'worker.container',
    message: 'must name one of template.spec.containers',
  },
  {
    cel: "self.worker.probe != 'Disabled' || !(has(self.worker.settings) || has(self.sidecar) || has(self.shutdown.warnBefore) || self.shutdown.onTimeout == 'Requeue')",
    holds: (pool) =>
      pool.worker.probe !== 'Disabled' ||
      !(
        pool.worker.settings !== undefined ||
        pool.sidecar !== undefined ||
        pool.shutdown.warnBefore !== undefined ||
        pool.shutdown.onTimeout === 'Requeue'
      ),
    field: 'worker.probe',
    message:
      'worker.settings, sidecar, shutdown.warnBefore and onTimeout: Requeue need the probe; remove them, or set probe to Auto or Env',
  },
  {
    cel: "self.worker.probe != 'Disabled' || !has(self.recovery)",
    holds: (pool) => pool.worker.probe !== 'Disabled' || pool.recovery === undefined,
    field: 'recovery',
    message: 'recovery needs the probe; remove it, or set worker.probe to Auto or Env',
  },
  {
    cel: "self.worker.probe != 'Disabled' || !has(self.rollout)",
    holds: (pool) => pool.worker.probe !== 'Disabled' || pool.rollout === undefined,
    field: 'rollout',
    message: 'rollout needs the probe; remove it, or set worker.probe to Auto or Env',
  },
  {
    cel: "!has(self.rollout) || self.rollout.onRegression != 'Halt' || !has(self.strategy) || !(has(self.strategy.type) && self.strategy.type == 'Recreate' || has(self.strategy.rollingUpdate) && has(self.strategy.rollingUpdate.maxSurge) && (self.strategy.rollingUpdate.maxSurge == 0 || self.strategy.rollingUpdate.maxSurge == '0%'))",
    holds: (pool) => pool.rollout?.onRegression !== 'Halt' || allowsSurge(pool),
    field: 'rollout.onRegression',
    message:
      'Halt runs one new pod beside the old ones, which this strategy forbids; set Warn, or a RollingUpdate with a maxSurge',
  },
]);

const learned = z.object({
  specHash: z.string().optional().describe('The hash of the spec that the worker facts are of.'),
  workerQueues: z.array(z.string()).optional().describe('The queues that the worker takes.'),
  stepQueues: z
    .array(z.string())
    .optional()
    .describe("The queues that the app's ConsumerSteps take, whose messages are not tasks."),
  unconfirmed: z
    .boolean()
    .optional()
    .describe("No worker of that spec could be asked, so the facts are an earlier spec's, if any."),
  slotsPerReplica: z
    .int()
    .optional()
    .describe(
      'Tasks that one pod runs at once. With maxConcurrency, those that one could last hold.',
    ),
  taskDigests: z
    .string()
    .optional()
    .describe("Hashes of the names of the app's tasks, to check schedules against."),
  refusesJson: z
    .boolean()
    .optional()
    .describe('The app does not accept JSON, in which schedules are sent.'),
  warnings: z
    .array(
      z.object({
        reason: z.string().describe('The cause, as one word.'),
        message: z.string().describe('The cause, and what to do about it.'),
      }),
    )
    .optional()
    .describe('What the workers last had to report, kept for the time at zero.'),
  startSeconds: z.number().optional().describe("From a pod's creation until it consumes."),
  queues: z
    .array(
      z.object({
        name: z.string().describe('The queue.'),
        runtimeSeconds: z.number().describe('The mean runtime of its tasks.'),
        arrivalsPerSecond: z.number().optional().describe('The rate at which they arrive.'),
      }),
    )
    .optional()
    .describe('Measurements by queue.'),
  tasks: z
    .array(usualTask)
    .optional()
    .describe('How the commonest tasks did with a good template, to judge the next by.'),
});

const status = z.object({
  ...commonStatus,
  replicas: z.int().optional().describe('Pods, not counting those that are draining.'),
  readyReplicas: z.int().optional().describe('Pods that are ready.'),
  desiredReplicas: z.int().optional().describe('The size that the pool is set to.'),
  drainingReplicas: z.int().optional().describe('Pods that are finishing their tasks to go.'),
  reason: z.string().optional().describe('Why the pool has this size.'),
  queues: z.array(z.string()).optional().describe('The queues that the pool scales by.'),
  selector: z.string().optional().describe("The label selector of the pool's pods."),
  slots: z
    .object({
      inUse: z.int().describe('Slots that have a task.'),
      open: z.int().describe('Slots that exist.'),
      capacity: z.int().describe('Tasks like the latest that the present pods could hold.'),
      limitedBy: z
        .string()
        .describe(
          'What limits the fullest pod: maxConcurrency, cpu, memory, pace, system or lastAttempt.',
        ),
    })
    .optional()
    .describe(
      'With maxConcurrency, and while the memory guard or a last attempt holds tasks back.',
    ),
  setAside: z
    .array(
      z.object({
        queue: z.string().describe('The queue that they came from.'),
        tasks: z.int().describe('How many wait in its quarantine.'),
      }),
    )
    .optional()
    .describe('Tasks that were set aside, until they are replayed or purged.'),
  failingTasks: z
    .array(failingTask)
    .optional()
    .describe('Up to five that fail most of their runs.'),
  stuckTasks: z
    .array(z.string())
    .optional()
    .describe(
      'While every slot has a task that is far beyond its usual time: some of their names.',
    ),
  movingFrom: z
    .string()
    .optional()
    .describe("The broker's address before, while workers stay for the tasks that are there."),
  rollout: rolloutStatus
    .optional()
    .describe('Whether the present template starts, and how its tasks do.'),
  sourceGeneration: z
    .int()
    .optional()
    .describe('The generation of the workload in templateFrom that this status is about.'),
  learned: learned
    .optional()
    .describe('What the operator measured. It outlasts restarts and the time at zero.'),
});

/** As the user wrote it. */
export type DeclaredPool = z.output<typeof spec>;
/** With the pod template that applies: its own, or the one that it follows. */
export type PoolSpec = DeclaredPool & { template: PodTemplate };
export type PodTemplate = z.output<typeof template>;
export type TemplateSource = z.output<typeof templateFrom>;
export type PoolStatus = z.output<typeof status>;

export function hasProbe(pool: DeclaredPool): boolean {
  return pool.worker.probe !== 'Disabled';
}

/** Whether the pool may have a pod beyond its size, and so of two templates at once. */
export function allowsSurge({
  strategy: given,
}: Pick<z.output<typeof fields>, 'strategy'>): boolean {
  const maxSurge = given?.rollingUpdate?.maxSurge ?? 1;
  return given?.type !== 'Recreate' && Number.parseInt(String(maxSurge), 10) > 0;
}

export const poolKind: Kind<typeof spec, typeof status> = {
  kind: 'CeleryWorkerPool',
  plural: 'celeryworkerpools',
  shortName: 'cpool',
  description:
    'Celery workers that scale with their queues and finish their tasks before they go. It owns a Deployment of the same name.',
  spec,
  status,
  maxNameLength: 63,
  nameRule: {
    cel: "!has(self.spec.templateFrom) || self.spec.templateFrom.kind != 'Deployment' || self.spec.templateFrom.name != self.metadata.name",
    holds: (name, { templateFrom: source }) =>
      source?.kind !== 'Deployment' || source.name !== name,
    message:
      'must differ from that of the Deployment in templateFrom, since the pool makes a Deployment of its own name',
  },
  scale: {
    specReplicasPath: '.spec.replicas',
    statusReplicasPath: '.status.replicas',
    labelSelectorPath: '.status.selector',
  },
  columns: [
    { name: 'Desired', type: 'integer', jsonPath: '.status.desiredReplicas' },
    { name: 'Available', type: 'integer', jsonPath: '.status.readyReplicas' },
    { name: 'Draining', type: 'integer', jsonPath: '.status.drainingReplicas' },
    { name: 'Reason', type: 'string', jsonPath: '.status.reason' },
    { name: 'Queues', type: 'string', jsonPath: '.status.queues', priority: 1 },
    { name: 'Broker', type: 'string', jsonPath: '.spec.broker', priority: 1 },
  ],
};
