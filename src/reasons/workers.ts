import type { Rows } from './row.ts';

/** About the app and its settings. They include the protocol's PROBLEM_CODES. */
export const WORKER_WARNINGS = {
  ProbeNotLoaded: {
    on: ['pool'],
    shows: ['Warning'],
    means: 'The probe did not load, so workers behave as plain Celery',
    fix: 'See [Loading the probe](workers.md#loading-the-probe)',
  },
  HookFailed: {
    on: ['pool'],
    shows: ['Warning'],
    means:
      'A feature of the probe is off, and the worker goes on without it. The message names it, and the name that Celery lacks or the exception that it raised',
    fix: "See the worker's log",
  },
  Unsupported: {
    on: ['pool'],
    shows: ['Warning'],
    means:
      "This [pool type](workers.md#pool-types) or broker cannot do what the message names, or the broker refuses [recovery's records](recovery.md#what-the-broker-must-allow)",
    fix: 'Stop asking for the feature, or grant the rights',
  },
  UntestedCelery: {
    on: ['pool'],
    shows: ['Warning'],
    means: 'Celery is outside the [tested versions](tested.md). The probe does what it can',
    fix: 'Use a tested one',
  },
  UnknownSetting: {
    on: ['pool'],
    shows: ['Warning'],
    means:
      'This Celery does not know a name in `worker.settings`. It is set all the same, for extensions',
    fix: 'Check its spelling',
  },
  InvalidSetting: {
    on: ['pool'],
    shows: ['Warning'],
    means: 'Celery cannot take a value in `worker.settings`, so it is left out',
    fix: 'Correct it',
  },
  QueuesOverridden: {
    on: ['pool'],
    shows: ['Warning'],
    means: "The command's `-Q` or `-X` differs from `queues`, which wins",
    fix: 'Remove the option',
  },
  QueuesDisagree: {
    on: ['pool'],
    shows: ['Warning'],
    means: "The command's `-Q` differs from `queues`, and wins, as there is no probe",
    fix: 'Remove the option',
  },
  OptionsNotApplied: {
    on: ['pool'],
    shows: ['Warning'],
    means: "Without the probe, workers do not get the broker's transport options",
    fix: 'Set them in the app',
  },
  TlsNotApplied: {
    on: ['pool'],
    shows: ['Warning'],
    means: 'Without the probe, Celery is not told of [the TLS files](brokers.md#what-tls-checks)',
    fix: 'Set `broker_use_ssl` in the app',
  },
  BrokerNotChecked: {
    on: ['pool'],
    shows: ['Warning'],
    means:
      'With `configureWorkers: false` and no probe, nothing checks that workers use this broker',
    fix: 'Compare them yourself, then ignore it',
  },
  OtherBroker: {
    on: ['pool'],
    shows: ['Warning'],
    means: 'The workers use another server than the CeleryBroker',
    fix: 'Remove `-b`, `broker_read_url` or whatever overrides `CELERY_BROKER_URL`. With `configureWorkers: false`, correct the CeleryBroker',
  },
  OtherDatabase: {
    on: ['pool'],
    shows: ['Warning'],
    means: 'The workers use another database or virtual host than the CeleryBroker',
    fix: 'As for `OtherBroker`',
  },
  OptionOnlyInApp: {
    on: ['pool'],
    shows: ['Warning'],
    means:
      "The app's key prefix, separator, priority steps, unacked keys, queue prefix or Kafka group differs from the CeleryBroker's",
    fix: 'Set the same in `transportOptions`',
  },
  AppDefinitionDiffers: {
    on: ['pool'],
    shows: ['Warning'],
    means: 'The app gives a declared queue other arguments, so RabbitMQ refuses its producers',
    fix: 'Use the same, or `no_declare=True`',
  },
  BeyondVisibilityTimeout: {
    on: ['pool'],
    shows: ['Warning'],
    means:
      "On SQS, a late-ack task's time limit or runtime is above 12 hours, the longest hold. It is delivered again",
    fix: 'Split the task, or acknowledge early',
  },
  BeyondAckTimeout: {
    on: ['pool'],
    shows: ['Warning'],
    means:
      "A late-ack task's time limit or runtime is above RabbitMQ's timeout. It is delivered again",
    fix: '[Raise `consumer_timeout`, and state it](rabbitmq.md#long-tasks)',
  },
  BeyondShutdownTimeout: {
    on: ['pool'],
    shows: ['Warning'],
    means: 'A time limit or a runtime is above `shutdown.timeout`, so a task can be cut off',
    fix: 'Raise `shutdown.timeout`',
  },
  EmbeddedBeat: {
    on: ['pool'],
    shows: ['Warning'],
    means: 'The worker has `-B`, and the pool is not fixed at one pod',
    fix: 'Use [schedules](schedules.md), or [run beat by itself](moving-from-beat.md#keeping-beat)',
  },
  TransientControlQueues: {
    on: ['pool'],
    shows: ['Warning'],
    means:
      "RabbitMQ 4.3 and later refuse this Celery's control or event queues. It shows on earlier ones too",
    fix: 'Use Celery 5.7; on 5.6, set `control_queue_exclusive` and `event_queue_exclusive`; or permit `transient_nonexcl_queues`',
  },
  SecondWorker: {
    on: ['pool'],
    shows: ['Warning'],
    means: 'A pod runs a second worker, which is neither counted nor waited for',
    fix: 'Give each a pool',
  },
  ChildrenNotStarting: {
    on: ['pool'],
    shows: ['Warning'],
    means: '[No prefork child comes up](workers.md#recovery-and-restarts)',
    fix: 'See the log. If `worker_process_init` is slow, raise `worker_proc_alive_timeout`',
  },
  MemoryNearLimit: {
    on: ['pool'],
    shows: ['Warning'],
    means: '[The memory guard](slots.md#the-memory-guard) acted in the last five minutes',
    fix: 'Raise the limit, or lower `concurrency`',
  },
  NoMemoryLimit: {
    on: ['pool'],
    shows: ['Warning'],
    means:
      'With `maxConcurrency` and no memory limit or request, [slots grow little](slots.md#what-limits-the-slots)',
    fix: 'Set a limit',
  },
  NoHandBack: {
    on: ['pool'],
    shows: ['Warning'],
    means: 'On [this transport](brokers.md#other-transports) a drain hands nothing back',
    fix: 'Allow for the prefetched tasks in `shutdown.timeout`',
  },
  RecoveryFailing: {
    on: ['pool'],
    shows: ['Warning'],
    means: "A worker cannot note or renew its tasks, or a dead worker's cannot be settled yet",
    fix: 'See the log, and [the rights on the broker](recovery.md#what-the-broker-must-allow)',
  },
  RecordsDropped: {
    on: ['pool'],
    shows: ['Warning'],
    means: "A RabbitMQ policy drops messages from the workers' own queues",
    fix: "[Change the policy's pattern](rabbitmq.md#policies)",
  },
  RevocationsNotKept: {
    on: ['pool'],
    shows: ['Warning'],
    means: 'The operator may not listen on the control exchange',
    fix: 'Grant [that right](recovery.md#what-the-broker-must-allow)',
  },
} satisfies Rows;
