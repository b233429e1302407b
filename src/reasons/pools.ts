import type { Rows } from './row.ts';

export const POOL_READINESS = {
  Reconciled: { on: ['pool'], shows: ['Ready'], means: 'It works as specified' },
  Untried: {
    on: ['pool'],
    shows: ['Ready'],
    means:
      'Nothing is known to be wrong, but [no pod of this template has run](readiness.md#at-zero)',
  },
  Upgrading: {
    on: ['pool'],
    shows: ['Ready', 'Event'],
    means:
      'It rolls, since [an upgrade replaces its probe](install.md#when-an-upgrade-replaces-pods)',
  },
  Starting: { on: ['pool'], shows: ['Reconciling'], means: 'It waits for a worker to start' },
  LearningQueues: {
    on: ['pool'],
    shows: ['Reconciling'],
    means: 'It waits for a worker to say which queues it takes',
  },
  RollingOut: {
    on: ['pool'],
    shows: ['Reconciling'],
    means: 'No pod of [the new template](readiness.md#rollouts) is ready yet',
  },
  RolloutStuck: {
    on: ['pool'],
    shows: ['Not ready'],
    means: 'The Deployment has passed its progress deadline',
    fix: 'See its pods, or go back to the template before',
  },
  DeploymentNotOwned: {
    on: ['pool'],
    shows: ['Stalled'],
    means: "Another Deployment has the pool's name",
    fix: 'Delete it, or rename the pool',
  },
  TemplateRefused: {
    on: ['pool'],
    shows: ['Stalled'],
    means: 'The API server refuses the template',
    fix: 'Correct it, or meet the policy with [`commonMetadata`](neighbours.md#admission-policies)',
  },
  WriteFailed: {
    on: ['pool'],
    shows: ['Not ready'],
    means: "The pool's objects cannot be written",
    fix: 'Look for a webhook that is down, or a missing [permission](install.md#permissions)',
  },
  ScaleFailed: {
    on: ['pool'],
    shows: ['Not ready'],
    means: 'Its size cannot be changed',
    fix: 'Look for a policy or a missing permission on `deployments/scale`',
  },
  ReconcileFailed: {
    on: ['pool'],
    shows: ['Not ready'],
    means: 'The operator keeps failing on this pool',
    fix: 'See the message, and its log',
  },
  WatchRefused: {
    on: ['pool'],
    shows: ['Not ready'],
    means: 'The operator may no longer list or watch one kind of object',
    fix: 'Restore its Role',
  },
  QueuesNotRead: {
    on: ['pool'],
    shows: ['Not ready'],
    means: 'It has waited 30 s for a first reading of its queues',
    fix: 'See the CeleryBroker',
  },
  QueueNotDeclared: {
    on: ['pool'],
    shows: ['Not ready'],
    means: 'It has waited 30 s for a queue to be declared',
    fix: 'See the CeleryQueue and its Events',
  },
  PodsRefused: {
    on: ['pool'],
    shows: ['Not ready'],
    means: 'A quota or Pod Security refuses the pods',
    fix: 'See the message. A quota on CPU limits needs one in `sidecar.resources` too',
  },
  PodsNotStarting: {
    on: ['pool'],
    shows: ['Not ready', 'Reconciling', 'Warning'],
    means: 'A pod is [not ready after 90 s](readiness.md#pods-that-do-not-start)',
    fix: 'The message says what it waits for',
  },
  PodsMissing: {
    on: ['pool'],
    shows: ['Not ready', 'Reconciling', 'Warning'],
    means: 'Pods have been wanted for 90 s, and none has become ready',
    fix: 'The message says why the last one ended, if one did',
  },
  Unschedulable: {
    on: ['pool'],
    shows: ['Not ready', 'Reconciling', 'Warning'],
    means: 'No node takes a pod',
    fix: "Free capacity, or lower the pod's requests",
  },
  ImagePullBackOff: {
    on: ['pool'],
    shows: ['Not ready', 'Reconciling', 'Warning'],
    means: 'An image cannot be pulled',
    fix: "Check its name and pull Secret. The sidecar's is the chart's `sidecarImagePullSecrets`",
  },
  CrashLoopBackOff: {
    on: ['pool'],
    shows: ['Not ready', 'Reconciling', 'Warning'],
    means: 'A container keeps exiting',
    fix: 'See [its log](troubleshooting.md#a-pod-keeps-crashing)',
  },
  NodeLost: {
    on: ['pool'],
    shows: ['Not ready', 'Reconciling', 'Warning'],
    means: "A pod's node does not answer",
    fix: 'Nothing, if there is room for [the stand-in](readiness.md#a-node-that-dies)',
  },
  SourceMissing: {
    on: ['pool'],
    shows: ['Not ready', 'Warning'],
    means:
      'The workload in `templateFrom` does not exist. The pool keeps its last template, if it has one',
    fix: 'Restore it with 0 replicas, or correct the name',
  },
  SourceUnusable: {
    on: ['pool'],
    shows: ['Not ready'],
    means: "The source lacks `worker.container`, or is itself a pool's",
    fix: 'Correct that field or `templateFrom`',
  },
  SourceNotRead: {
    on: ['pool'],
    shows: ['Not ready'],
    means: 'The operator may not read the source',
    fix: 'Restore its [permissions](install.md#permissions)',
  },
} satisfies Rows;

/** About the pool and its objects. Those about the app are in workers.ts. */
export const POOL_WARNINGS = {
  TasksOverdue: {
    on: ['pool'],
    shows: ['Warning'],
    means: 'Work [waits far too long](readiness.md#work-that-waits-too-long)',
    fix: 'See [why it does not grow](troubleshooting.md#tasks-wait-and-the-pool-does-not-grow)',
  },
  QueuesGuessed: {
    on: ['pool'],
    shows: ['Warning'],
    means:
      'No worker could be asked, so [its queues are a guess](readiness.md#queues-that-are-a-guess)',
    fix: 'Set `queues`',
  },
  QueuesNotWatched: {
    on: ['pool'],
    shows: ['Warning'],
    means: 'The worker takes no queue that the pool can watch, or more than 100',
    fix: 'Set `queues`',
  },
  SidecarsUnreachable: {
    on: ['pool'],
    shows: ['Warning'],
    means: 'The operator cannot reach the sidecars, and scales by queue length alone',
    fix: 'Open their port in [NetworkPolicies](install.md#network-policies) and [meshes](neighbours.md#service-meshes)',
  },
  PreStopEndsFirst: {
    on: ['pool'],
    shows: ['Warning'],
    means: "The worker's preStop hook cannot be held until the drain ends",
    fix: '[Write it so that it can](shutdown.md#what-starts-a-drain)',
  },
  ProxyExitsFirst: {
    on: ['pool'],
    shows: ['Warning'],
    means: 'A proxy in the pod would stop while the worker drains',
    fix: 'Make it [a native sidecar](neighbours.md#proxies-in-the-pod)',
  },
  DeploymentRefused: {
    on: ['pool'],
    shows: ['Warning'],
    means: 'The pool works, but the API server would refuse its next rollout',
    fix: 'See its words in the message',
  },
  BudgetRefused: {
    on: ['pool'],
    shows: ['Warning'],
    means: 'The API server refuses the PodDisruptionBudget',
    fix: 'See its words in the message',
  },
  BudgetNotOwned: {
    on: ['pool'],
    shows: ['Warning'],
    means: "Another PodDisruptionBudget has the pool's name",
    fix: 'Delete it, or set `disruptionBudget.enabled: false`',
  },
  QueuesNotDelivered: {
    on: ['pool'],
    shows: ['Warning'],
    means:
      'The ConfigMap `POOL-celery-queues` cannot be written, so pauses and definitions do not reach workers',
    fix: 'Free the name, or raise the quota',
  },
  PodsNotAnnotated: {
    on: ['pool'],
    shows: ['Warning'],
    means:
      'Pods cannot be annotated, so a scale-in may choose a busy one, and a pause may take a minute',
    fix: 'Allow the operator to patch pods',
  },
  UpgradeWaiting: {
    on: ['pool'],
    shows: ['Warning'],
    means:
      'It has an older probe, and [waits its turn to roll](install.md#when-an-upgrade-replaces-pods)',
    fix: 'Wait, or run `kubectl rollout restart` on its Deployment',
  },
  CleanUpFailed: {
    on: ['pool'],
    shows: ['Warning'],
    means: 'An unused ConfigMap cannot be deleted',
    fix: 'See the message',
  },
  SourceHasPods: {
    on: ['pool'],
    shows: ['Warning'],
    means: 'The [source](charts.md) still has pods, which are neither counted nor drained',
    fix: 'Set its replicas to 0',
  },
  SourceHasAutoscaler: {
    on: ['pool'],
    shows: ['Warning'],
    means: "An HPA, or KEDA's, is aimed at the source",
    fix: 'Turn it off',
  },
  SourceWaitsLonger: {
    on: ['pool'],
    shows: ['Warning'],
    means: "The source's grace period is longer than `shutdown.timeout`",
    fix: 'Raise that',
  },
  SourceNotChecked: {
    on: ['pool'],
    shows: ['Warning'],
    means: "The namespace's budgets and autoscalers could not be listed, twice",
    fix: "Restore the operator's [permissions](install.md#permissions)",
  },
  EphemeralClaims: {
    on: ['pool'],
    shows: ['Warning'],
    means: "The source's claim templates became ephemeral volumes, whose data goes with each pod",
    fix: 'Ignore it, if nothing in them must last',
  },
} satisfies Rows;
