# Generated from src/api by `npm run generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: celeryworkerpools.celery-operator.dev
spec:
  group: celery-operator.dev
  scope: Namespaced
  names:
    kind: CeleryWorkerPool
    listKind: CeleryWorkerPoolList
    singular: celeryworkerpool
    plural: celeryworkerpools
    shortNames:
      - cpool
    categories:
      - celery
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
        scale:
          specReplicasPath: .spec.replicas
          statusReplicasPath: .status.replicas
          labelSelectorPath: .status.selector
      additionalPrinterColumns:
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Desired
          type: integer
          jsonPath: .status.desiredReplicas
        - name: Available
          type: integer
          jsonPath: .status.readyReplicas
        - name: Draining
          type: integer
          jsonPath: .status.drainingReplicas
        - name: Reason
          type: string
          jsonPath: .status.reason
        - name: Queues
          type: string
          jsonPath: .status.queues
          priority: 1
        - name: Broker
          type: string
          jsonPath: .spec.broker
          priority: 1
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: Message
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].message
          priority: 1
      schema:
        openAPIV3Schema:
          type: object
          required:
            - spec
          properties:
            apiVersion:
              type: string
            kind:
              type: string
            metadata:
              type: object
            spec:
              type: object
              x-kubernetes-validations:
                - rule: "[has(self.template), has(self.templateFrom)].filter(x, x).size() == 1"
                  message: set exactly one of template and templateFrom
                - rule: "!has(self.worker.container) || !has(self.template) || self.template.spec.containers.exists(c, c.name == self.worker.container)"
                  message: must name one of template.spec.containers
                  fieldPath: .worker.container
                - rule: self.worker.probe != 'Disabled' || !(has(self.worker.settings) || has(self.sidecar) || has(self.shutdown.warnBefore) || self.shutdown.onTimeout == 'Requeue')
                  message: "worker.settings, sidecar, shutdown.warnBefore and onTimeout: Requeue need the probe; remove them, or set probe to Auto or Env"
                  fieldPath: .worker.probe
                - rule: self.worker.probe != 'Disabled' || !has(self.recovery)
                  message: recovery needs the probe; remove it, or set worker.probe to Auto or Env
                  fieldPath: .recovery
                - rule: self.worker.probe != 'Disabled' || !has(self.rollout)
                  message: rollout needs the probe; remove it, or set worker.probe to Auto or Env
                  fieldPath: .rollout
                - rule: "!has(self.rollout) || self.rollout.onRegression != 'Halt' || !has(self.strategy) || !(has(self.strategy.type) && self.strategy.type == 'Recreate' || has(self.strategy.rollingUpdate) && has(self.strategy.rollingUpdate.maxSurge) && (self.strategy.rollingUpdate.maxSurge == 0 || self.strategy.rollingUpdate.maxSurge == '0%'))"
                  message: Halt runs one new pod beside the old ones, which this strategy forbids; set Warn, or a RollingUpdate with a maxSurge
                  fieldPath: .rollout.onRegression
              description: What you ask for.
              properties:
                broker:
                  default: default
                  description: The name of a CeleryBroker in this namespace.
                  type: string
                  maxLength: 253
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                queues:
                  description: Celery's queue names, as given to -Q. Unless set, one worker starts whenever the template is new, and the pool learns the queues from it.
                  minItems: 1
                  maxItems: 100
                  type: array
                  x-kubernetes-list-type: set
                  items:
                    type: string
                    minLength: 1
                    maxLength: 255
                    x-kubernetes-validations:
                      - rule: "!self.contains(',') && self == self.trim()"
                        message: must be one queue name, with no comma and no space around it
                replicas:
                  description: Fixes the size; kubectl scale sets it. Remove it to scale with the work again.
                  type: integer
                  minimum: 0
                  maximum: 10000
                template:
                  description: The pod template, as in a Deployment. It is passed through whole.
                  type: object
                  required:
                    - spec
                  properties:
                    spec:
                      type: object
                      required:
                        - containers
                      description: The pod's spec.
                      properties:
                        containers:
                          minItems: 1
                          maxItems: 64
                          type: array
                          description: The pod's containers.
                          items:
                            type: object
                            required:
                              - name
                            properties:
                              name:
                                type: string
                                minLength: 1
                                maxLength: 63
                                description: The container's name.
                            x-kubernetes-preserve-unknown-fields: true
                      x-kubernetes-preserve-unknown-fields: true
                  x-kubernetes-preserve-unknown-fields: true
                templateFrom:
                  description: "In place of template: a workload that someone else owns, such as a chart's, whose pod template the pool follows. It is only read. Set its replicas to 0."
                  type: object
                  required:
                    - kind
                    - name
                  properties:
                    kind:
                      type: string
                      enum:
                        - Deployment
                        - StatefulSet
                      description: Its kind.
                    name:
                      type: string
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                      description: Its name, in this namespace.
                commonMetadata:
                  description: Put on the pool's Deployment, PodDisruptionBudget and ConfigMaps. Pods and ReplicaSets get the template's metadata instead, so a change here restarts nothing.
                  type: object
                  properties:
                    labels:
                      description: Such as those that an admission policy demands.
                      type: object
                      maxProperties: 64
                      additionalProperties:
                        type: string
                    annotations:
                      description: Such as reloader.stakater.com/auto.
                      type: object
                      maxProperties: 64
                      additionalProperties:
                        type: string
                strategy:
                  description: The Deployment's strategy. By default a rollout never lowers the capacity.
                  type: object
                  x-kubernetes-validations:
                    - rule: "!has(self.rollingUpdate) || !has(self.type) || self.type != 'Recreate'"
                      message: remove rollingUpdate, or set type to RollingUpdate
                      fieldPath: .rollingUpdate
                  properties:
                    type:
                      description: RollingUpdate unless set.
                      type: string
                      enum:
                        - RollingUpdate
                        - Recreate
                    rollingUpdate:
                      description: The pace of a rolling update.
                      type: object
                      properties:
                        maxSurge:
                          description: Extra pods allowed. 25% unless set.
                          anyOf:
                            - type: integer
                            - type: string
                          x-kubernetes-int-or-string: true
                        maxUnavailable:
                          description: Missing pods allowed. 0 unless set, or 1 where maxSurge is 0.
                          anyOf:
                            - type: integer
                            - type: string
                          x-kubernetes-int-or-string: true
                worker:
                  description: The Celery worker in the pod.
                  default:
                    prefetch: Adaptive
                    probe: Auto
                  type: object
                  x-kubernetes-validations:
                    - rule: "!has(self.maxConcurrency) || !has(self.concurrency) || self.maxConcurrency >= self.concurrency"
                      message: must be at least concurrency
                      fieldPath: .maxConcurrency
                    - rule: "!has(self.maxConcurrency) || (self.probe != 'Disabled' && self.prefetch == 'Adaptive')"
                      message: "needs the probe and adaptive prefetch; remove it, or remove probe: Disabled and prefetch: App"
                      fieldPath: .maxConcurrency
                  properties:
                    container:
                      description: The container that runs the Celery worker. The first unless set.
                      type: string
                      minLength: 1
                      maxLength: 63
                    concurrency:
                      description: "Tasks that one pod runs at once. Unless set: the command's or the app's, else the CPU limit or request rounded up, else 1. Never the node's cores."
                      type: integer
                      minimum: 1
                      maximum: 100000
                    maxConcurrency:
                      description: Lets a pod add slots, from concurrency up to this, while work waits and its container has CPU and memory to spare. Each slot may open its own database connection. Unless set, the number is fixed.
                      type: integer
                      minimum: 1
                      maximum: 100000
                    shareMemory:
                      description: Freezes the loaded app before prefork's children are made, so that they share its memory. True unless set.
                      type: boolean
                    memoryGuard:
                      description: Has a worker run one task at a time while its tasks have brought it near its memory limit. True unless set.
                      type: boolean
                    prefetch:
                      default: Adaptive
                      description: Adaptive hands back prefetched tasks that wait behind long ones. App leaves the app's prefetch alone.
                      type: string
                      enum:
                        - Adaptive
                        - App
                    startTimeout:
                      description: How long a worker may take over its imports and start-up handlers, such as a model's load, before it counts as stuck. 10m unless set.
                      type: string
                      maxLength: 40
                      x-kubernetes-validations:
                        - rule: self != '' && self.matches('^(?:([0-9]{1,4})d)?(?:([0-9]{1,5})h)?(?:([0-9]{1,7})m)?(?:([0-9]{1,9})s)?(?:([0-9]{1,9})ms)?$')
                          message: must be whole numbers with units, largest first, such as 500ms, 90s, 1h30m or 2d
                        - rule: "!self.matches('^(0+[dhms]+)+$')"
                          message: must be longer than zero
                    settings:
                      description: Celery settings by their lower-case names, such as task_time_limit. They win over the app's.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    probe:
                      default: Auto
                      description: How the probe gets into the worker. Auto adds it to the image's PYTHONPATH through /bin/sh where the container has a command, and otherwise acts as Env. Env sets PYTHONPATH on the container, which hides the image's own. Disabled leaves scaling by depth and a plain SIGTERM.
                      type: string
                      enum:
                        - Auto
                        - Env
                        - Disabled
                scaling:
                  description: How the size follows the work.
                  default:
                    minReplicas: 0
                    maxReplicas: 10
                    targetWait: 30s
                    scaleDownAfter: 1m
                    paused: false
                  type: object
                  x-kubernetes-validations:
                    - rule: self.minReplicas <= self.maxReplicas
                      message: minReplicas must not exceed maxReplicas, which is 10 unless set
                      fieldPath: .minReplicas
                    - rule: "!has(self.fallbackReplicas) || self.fallbackReplicas <= self.maxReplicas"
                      message: fallbackReplicas must not exceed maxReplicas, which is 10 unless set
                      fieldPath: .fallbackReplicas
                    - rule: "!has(self.windows) || self.windows.all(w, w.minReplicas <= self.maxReplicas)"
                      message: a window's minReplicas must not exceed maxReplicas, which is 10 unless set
                      fieldPath: .windows
                  properties:
                    minReplicas:
                      default: 0
                      description: The smallest size.
                      type: integer
                      minimum: 0
                      maximum: 10000
                    maxReplicas:
                      default: 10
                      description: The largest size.
                      type: integer
                      minimum: 1
                      maximum: 10000
                    targetWait:
                      default: 30s
                      description: How long a task should wait at most. The size follows from it, the backlog, and the measured arrival rate and runtime.
                      type: string
                      maxLength: 40
                      x-kubernetes-validations:
                        - rule: self != '' && self.matches('^(?:([0-9]{1,4})d)?(?:([0-9]{1,5})h)?(?:([0-9]{1,7})m)?(?:([0-9]{1,9})s)?(?:([0-9]{1,9})ms)?$')
                          message: must be whole numbers with units, largest first, such as 500ms, 90s, 1h30m or 2d
                        - rule: "!self.matches('^(0+[dhms]+)+$')"
                          message: must be longer than zero
                    tasksPerReplica:
                      description: "Use the plain rule instead of targetWait: waiting, reserved and running tasks divided by this number, rounded up."
                      type: integer
                      minimum: 1
                      maximum: 1000000
                    scaleDownAfter:
                      default: 1m
                      description: How long a surplus must last before the pool shrinks.
                      type: string
                      maxLength: 40
                      x-kubernetes-validations:
                        - rule: self != '' && self.matches('^(?:([0-9]{1,4})d)?(?:([0-9]{1,5})h)?(?:([0-9]{1,7})m)?(?:([0-9]{1,9})s)?(?:([0-9]{1,9})ms)?$')
                          message: must be whole numbers with units, largest first, such as 500ms, 90s, 1h30m or 2d
                    fallbackReplicas:
                      description: The smallest size while the depth of a queue is unknown. By default the pool holds its size, and at least one pod.
                      type: integer
                      minimum: 0
                      maximum: 10000
                    trialPod:
                      description: "When a pool at zero starts one pod to see that its template works. OnChange, unless set: for every template but the pool's first. Always: for the first too."
                      type: string
                      enum:
                        - OnChange
                        - Always
                        - Never
                    paused:
                      default: false
                      description: Keep the present size.
                      type: boolean
                    windows:
                      description: Times with a higher minimum.
                      maxItems: 32
                      type: array
                      items:
                        type: object
                        required:
                          - name
                          - start
                          - end
                          - minReplicas
                        properties:
                          name:
                            type: string
                            minLength: 1
                            maxLength: 63
                            description: Shown in the reason while the window is open.
                          start:
                            type: string
                            minLength: 1
                            maxLength: 512
                            description: When it opens, as a cron expression.
                          end:
                            type: string
                            minLength: 1
                            maxLength: 512
                            description: When it closes, as a cron expression.
                          timeZone:
                            default: UTC
                            description: The time zone of start and end.
                            type: string
                            minLength: 1
                            maxLength: 64
                          minReplicas:
                            type: integer
                            minimum: 0
                            maximum: 10000
                            description: The smallest size while it is open.
                shutdown:
                  description: What happens to tasks when their pod goes.
                  default:
                    timeout: 1h
                    onTimeout: Abandon
                  type: object
                  x-kubernetes-validations:
                    - rule: "!has(self.warnBefore) || (timestamp(int('0' + self.warnBefore.substring(0, self.warnBefore.contains('d') ? self.warnBefore.indexOf('d') : 0)) * 86400) - timestamp(0) + duration('0s' + self.warnBefore.substring(self.warnBefore.indexOf('d') + 1))) < (timestamp(int('0' + self.timeout.substring(0, self.timeout.contains('d') ? self.timeout.indexOf('d') : 0)) * 86400) - timestamp(0) + duration('0s' + self.timeout.substring(self.timeout.indexOf('d') + 1)))"
                      message: warnBefore must be shorter than timeout, which is 1h unless set
                      fieldPath: .warnBefore
                  properties:
                    timeout:
                      default: 1h
                      description: How long running tasks get when their pod goes. The pod's grace period follows.
                      type: string
                      maxLength: 40
                      x-kubernetes-validations:
                        - rule: self != '' && self.matches('^(?:([0-9]{1,4})d)?(?:([0-9]{1,5})h)?(?:([0-9]{1,7})m)?(?:([0-9]{1,9})s)?(?:([0-9]{1,9})ms)?$')
                          message: must be whole numbers with units, largest first, such as 500ms, 90s, 1h30m or 2d
                        - rule: "!self.matches('^(0+[dhms]+)+$')"
                          message: must be longer than zero
                    warnBefore:
                      description: Raise SoftTimeLimitExceeded in running tasks this long before the deadline.
                      type: string
                      maxLength: 40
                      x-kubernetes-validations:
                        - rule: self != '' && self.matches('^(?:([0-9]{1,4})d)?(?:([0-9]{1,5})h)?(?:([0-9]{1,7})m)?(?:([0-9]{1,9})s)?(?:([0-9]{1,9})ms)?$')
                          message: must be whole numbers with units, largest first, such as 500ms, 90s, 1h30m or 2d
                        - rule: "!self.matches('^(0+[dhms]+)+$')"
                          message: must be longer than zero
                    onTimeout:
                      default: Abandon
                      description: "What becomes of an early-ack task that is cut at the deadline: Abandon records it as failed, Requeue runs it again elsewhere. Late-ack tasks always go back to the queue."
                      type: string
                      enum:
                        - Abandon
                        - Requeue
                recovery:
                  description: What happens to tasks when their worker dies, or does not know them.
                  type: object
                  properties:
                    onWorkerLost:
                      default: Abandon
                      description: "What becomes of an early-ack task that was running: Abandon records it as failed, Requeue runs it again. Late-ack tasks always run again."
                      type: string
                      enum:
                        - Abandon
                        - Requeue
                    maxAttempts:
                      default: 3
                      description: Runs that end with the worker's death, before the task is recorded as failed and set aside in the queue NAME.quarantine.
                      type: integer
                      minimum: 1
                      maximum: 100
                    unknownTaskGrace:
                      default: 10m
                      description: How long a task that this release lacks is kept for one that has it, before it fails and is set aside. 0s discards it at once, as Celery does.
                      type: string
                      maxLength: 40
                      x-kubernetes-validations:
                        - rule: self != '' && self.matches('^(?:([0-9]{1,4})d)?(?:([0-9]{1,5})h)?(?:([0-9]{1,7})m)?(?:([0-9]{1,9})s)?(?:([0-9]{1,9})ms)?$')
                          message: must be whole numbers with units, largest first, such as 500ms, 90s, 1h30m or 2d
                rollout:
                  description: What happens when a new template fails its tasks. A change here restarts nothing.
                  type: object
                  x-kubernetes-validations:
                    - rule: "(timestamp(int('0' + self.duration.substring(0, self.duration.contains('d') ? self.duration.indexOf('d') : 0)) * 86400) - timestamp(0) + duration('0s' + self.duration.substring(self.duration.indexOf('d') + 1))) <= (timestamp(int('0' + self.maxDuration.substring(0, self.maxDuration.contains('d') ? self.maxDuration.indexOf('d') : 0)) * 86400) - timestamp(0) + duration('0s' + self.maxDuration.substring(self.maxDuration.indexOf('d') + 1)))"
                      message: must be at least duration; raise it
                      fieldPath: .maxDuration
                  properties:
                    onRegression:
                      default: Warn
                      description: Warn rolls a new template out, and warns if its tasks fail clearly more. Halt first tries it in one pod, and keeps the last good template at work if they do.
                      type: string
                      enum:
                        - Warn
                        - Halt
                    duration:
                      default: 5m
                      description: "With Halt: how long a good release stays on trial."
                      type: string
                      maxLength: 40
                      x-kubernetes-validations:
                        - rule: self != '' && self.matches('^(?:([0-9]{1,4})d)?(?:([0-9]{1,5})h)?(?:([0-9]{1,7})m)?(?:([0-9]{1,9})s)?(?:([0-9]{1,9})ms)?$')
                          message: must be whole numbers with units, largest first, such as 500ms, 90s, 1h30m or 2d
                        - rule: "!self.matches('^(0+[dhms]+)+$')"
                          message: must be longer than zero
                    maxDuration:
                      default: 15m
                      description: "With Halt: a release passes then, if there was too little traffic to judge it. Failures that begin later are not blamed on a release."
                      type: string
                      maxLength: 40
                      x-kubernetes-validations:
                        - rule: self != '' && self.matches('^(?:([0-9]{1,4})d)?(?:([0-9]{1,5})h)?(?:([0-9]{1,7})m)?(?:([0-9]{1,9})s)?(?:([0-9]{1,9})ms)?$')
                          message: must be whole numbers with units, largest first, such as 500ms, 90s, 1h30m or 2d
                        - rule: "!self.matches('^(0+[dhms]+)+$')"
                          message: must be longer than zero
                    ignoreTasks:
                      description: Names of tasks that are neither judged nor warned of. * stands for any text.
                      maxItems: 100
                      type: array
                      items:
                        type: string
                        minLength: 1
                        maxLength: 255
                    ignoreExceptions:
                      description: Class names of exceptions that are no failure, without their module.
                      maxItems: 100
                      type: array
                      items:
                        type: string
                        minLength: 1
                        maxLength: 255
                sidecar:
                  description: The container that the operator adds to each pod.
                  type: object
                  properties:
                    port:
                      description: Where the sidecar listens. 9797 unless set. Under hostNetwork it is the node's port, so give each pool its own.
                      type: integer
                      minimum: 1024
                      maximum: 65535
                    securityContext:
                      description: Fields to set in the sidecar's security context, which otherwise meets the restricted Pod Security level. A field that is null is left out.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    resources:
                      description: "The sidecar's requests and limits, as on any container. Unless set: requests of 10m CPU and 64Mi, and a limit of 128Mi. In a Guaranteed pod: 100m and 128Mi, as both requests and limits."
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                disruptionBudget:
                  description: The PodDisruptionBudget that paces node drains.
                  default:
                    enabled: true
                    maxUnavailable: 25%
                  type: object
                  properties:
                    enabled:
                      default: true
                      description: "Turn it off when a budget of your own selects these pods: Kubernetes refuses to evict a pod that two budgets cover."
                      type: boolean
                    maxUnavailable:
                      default: 25%
                      description: Evicted pods that may be draining at once with no ready replacement. A percentage rounds up. Pods that have yet to start do not count, so a first pod can always go, unless this is 0.
                      anyOf:
                        - type: integer
                        - type: string
                      x-kubernetes-int-or-string: true
                ignoreWarnings:
                  description: Reasons to leave out of the Warning condition, such as BeyondAckTimeout.
                  maxItems: 64
                  type: array
                  items:
                    type: string
                    minLength: 1
                    maxLength: 63
            status:
              description: What the operator sees. Only it writes here.
              type: object
              properties:
                observedGeneration:
                  description: The generation that this status describes.
                  type: integer
                conditions:
                  description: Ready says whether it works, and if not, what to do.
                  type: array
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - type
                  items:
                    type: object
                    required:
                      - type
                      - status
                      - reason
                      - message
                      - lastTransitionTime
                    properties:
                      type:
                        type: string
                        description: What the condition is about.
                      status:
                        type: string
                        enum:
                          - "True"
                          - "False"
                          - Unknown
                        description: Whether it holds.
                      reason:
                        type: string
                        description: The cause, as one word.
                      message:
                        type: string
                        description: The cause, and what to do about it.
                      lastTransitionTime:
                        type: string
                        description: When the status last changed.
                      observedGeneration:
                        description: The generation that it was worked out from.
                        type: integer
                replicas:
                  description: Pods, not counting those that are draining.
                  type: integer
                readyReplicas:
                  description: Pods that are ready.
                  type: integer
                desiredReplicas:
                  description: The size that the pool is set to.
                  type: integer
                drainingReplicas:
                  description: Pods that are finishing their tasks to go.
                  type: integer
                reason:
                  description: Why the pool has this size.
                  type: string
                queues:
                  description: The queues that the pool scales by.
                  type: array
                  items:
                    type: string
                selector:
                  description: The label selector of the pool's pods.
                  type: string
                slots:
                  description: With maxConcurrency, and while the memory guard or a last attempt holds tasks back.
                  type: object
                  required:
                    - inUse
                    - open
                    - capacity
                    - limitedBy
                  properties:
                    inUse:
                      type: integer
                      description: Slots that have a task.
                    open:
                      type: integer
                      description: Slots that exist.
                    capacity:
                      type: integer
                      description: Tasks like the latest that the present pods could hold.
                    limitedBy:
                      type: string
                      description: "What limits the fullest pod: maxConcurrency, cpu, memory, pace, system or lastAttempt."
                setAside:
                  description: Tasks that were set aside, until they are replayed or purged.
                  type: array
                  items:
                    type: object
                    required:
                      - queue
                      - tasks
                    properties:
                      queue:
                        type: string
                        description: The queue that they came from.
                      tasks:
                        type: integer
                        description: How many wait in its quarantine.
                failingTasks:
                  description: Up to five that fail most of their runs.
                  type: array
                  items:
                    type: object
                    required:
                      - task
                      - percent
                    properties:
                      task:
                        type: string
                        description: The task's name.
                      exception:
                        description: The class. Absent for runs that take too long.
                        type: string
                      percent:
                        type: integer
                        description: The share of its runs that went so, when it was noticed.
                stuckTasks:
                  description: "While every slot has a task that is far beyond its usual time: some of their names."
                  type: array
                  items:
                    type: string
                movingFrom:
                  description: The broker's address before, while workers stay for the tasks that are there.
                  type: string
                rollout:
                  description: Whether the present template starts, and how its tasks do.
                  type: object
                  required:
                    - templateHash
                    - state
                  properties:
                    templateHash:
                      type: string
                      description: "The hash of the fields that shape the pods: the release."
                    state:
                      type: string
                      enum:
                        - Untried
                        - Trying
                        - Proven
                      description: Proven once a pod of this template has been ready. Until then, a first template is Untried, and a changed one, or one whose pod has failed, is Trying.
                    previousHash:
                      description: "While Trying: the template to go back to."
                      type: string
                    previousState:
                      description: The state that it had.
                      type: string
                      enum:
                        - Untried
                        - Proven
                    held:
                      description: Why the template of fallbackHash does the work in its place.
                      type: string
                      enum:
                        - OnTrial
                        - CannotStart
                        - Halted
                        - RolledBack
                    fallbackHash:
                      description: The last template before it that did the work.
                      type: string
                    lastGoodHash:
                      description: The last one of those that did not fail its tasks. rollback goes to it.
                      type: string
                    firstRunAt:
                      description: When a task of this template first ended.
                      type: string
                    regression:
                      description: A task that fails clearly more with this template.
                      type: object
                      required:
                        - task
                        - percent
                        - percentBefore
                      properties:
                        task:
                          type: string
                          description: The task's name.
                        exception:
                          description: The class. Absent for runs that take too long.
                          type: string
                        percent:
                          type: integer
                          description: The share of its runs that went so, when it was noticed.
                        percentBefore:
                          type: integer
                          description: That share with the template before.
                    trial:
                      description: "Its trial, with onRegression: Halt."
                      type: object
                      required:
                        - pods
                      properties:
                        startedAt:
                          description: When its first pod was ready.
                          type: string
                        result:
                          description: How it ended.
                          type: string
                          enum:
                            - Passed
                            - TooLittleTraffic
                            - Promoted
                            - Halted
                            - NotMetered
                        pods:
                          type: integer
                          description: How many pods it has had.
                        comparedRuns:
                          description: Runs that were compared with the old pods'.
                          type: integer
                        evidence:
                          description: What speaks against the release, for a new leader to go on from.
                          type: object
                          required:
                            - allNames
                            - worstNames
                            - names
                          properties:
                            allNames:
                              type: array
                              description: Logarithms, one for each of the odds that are tested.
                              items:
                                type: number
                            worstNames:
                              type: array
                              description: The same for the few names that did worst.
                              items:
                                type: object
                                required:
                                  - name
                                  - logs
                                properties:
                                  name:
                                    type: string
                                    description: The task's name.
                                  logs:
                                    type: array
                                    description: Logarithms, one for each of the odds that are tested.
                                    items:
                                      type: number
                            names:
                              type: integer
                              description: How many names have run.
                        suspicion:
                          description: Its strength when it had the pod replaced.
                          type: number
                        worst:
                          description: The latest run that counted against the release.
                          type: object
                          required:
                            - task
                            - percent
                            - percentBefore
                          properties:
                            task:
                              type: string
                              description: The task's name.
                            exception:
                              description: The class. Absent for runs that take too long.
                              type: string
                            percent:
                              type: integer
                              description: The share of its runs that went so, when it was noticed.
                            percentBefore:
                              type: integer
                              description: That share with the template before.
                    request:
                      description: The latest promote or rollback that was taken up.
                      type: string
                sourceGeneration:
                  description: The generation of the workload in templateFrom that this status is about.
                  type: integer
                learned:
                  description: What the operator measured. It outlasts restarts and the time at zero.
                  type: object
                  properties:
                    specHash:
                      description: The hash of the spec that the worker facts are of.
                      type: string
                    workerQueues:
                      description: The queues that the worker takes.
                      type: array
                      items:
                        type: string
                    stepQueues:
                      description: The queues that the app's ConsumerSteps take, whose messages are not tasks.
                      type: array
                      items:
                        type: string
                    unconfirmed:
                      description: No worker of that spec could be asked, so the facts are an earlier spec's, if any.
                      type: boolean
                    slotsPerReplica:
                      description: Tasks that one pod runs at once. With maxConcurrency, those that one could last hold.
                      type: integer
                    taskDigests:
                      description: Hashes of the names of the app's tasks, to check schedules against.
                      type: string
                    refusesJson:
                      description: The app does not accept JSON, in which schedules are sent.
                      type: boolean
                    warnings:
                      description: What the workers last had to report, kept for the time at zero.
                      type: array
                      items:
                        type: object
                        required:
                          - reason
                          - message
                        properties:
                          reason:
                            type: string
                            description: The cause, as one word.
                          message:
                            type: string
                            description: The cause, and what to do about it.
                    startSeconds:
                      description: From a pod's creation until it consumes.
                      type: number
                    queues:
                      description: Measurements by queue.
                      type: array
                      items:
                        type: object
                        required:
                          - name
                          - runtimeSeconds
                        properties:
                          name:
                            type: string
                            description: The queue.
                          runtimeSeconds:
                            type: number
                            description: The mean runtime of its tasks.
                          arrivalsPerSecond:
                            description: The rate at which they arrive.
                            type: number
                    tasks:
                      description: How the commonest tasks did with a good template, to judge the next by.
                      type: array
                      items:
                        type: object
                        required:
                          - name
                          - runs
                          - failedPercent
                        properties:
                          name:
                            type: string
                            description: The task's name.
                          runs:
                            type: integer
                            description: How many runs this goes by, up to 200.
                          failedPercent:
                            type: integer
                            description: The share of them that failed.
                          seconds:
                            description: Nine in ten runs end within this.
                            type: number
          description: Celery workers that scale with their queues and finish their tasks before they go. It owns a Deployment of the same name.
          x-kubernetes-validations:
            - rule: size(self.metadata.name) <= 63
              message: metadata.name must be at most 63 characters
            - rule: "!has(self.spec.templateFrom) || self.spec.templateFrom.kind != 'Deployment' || self.spec.templateFrom.name != self.metadata.name"
              message: metadata.name must differ from that of the Deployment in templateFrom, since the pool makes a Deployment of its own name
