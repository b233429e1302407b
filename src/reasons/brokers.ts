import type { Rows } from './row.ts';

/** Why a CeleryBroker cannot be read. What uses it gives the same reason, after `Broker`. */
export const CONNECTION_FAILURES = {
  InvalidUrl: {
    on: ['broker'],
    shows: ['Stalled'],
    means: 'The URL is malformed, or has a `$(NAME)` that `env` lacks',
    fix: 'Correct it; see [the rules](brokers.md#url-rules)',
  },
  InvalidOptions: {
    on: ['broker'],
    shows: ['Stalled'],
    means: 'A transport option is malformed or missing',
    fix: 'Correct the one that the message names',
  },
  InvalidTls: {
    on: ['broker'],
    shows: ['Stalled'],
    means:
      'The files of `spec.tls` are incomplete, malformed or do not match, or this broker takes none',
    fix: 'Correct [the Secret](brokers.md#tls)',
  },
  SecretNotFound: {
    on: ['broker'],
    shows: ['Not ready'],
    means: 'A Secret or its key is missing',
    fix: 'Create it',
  },
  SecretForbidden: {
    on: ['broker'],
    shows: ['Not ready'],
    means: 'The operator may not read a Secret',
    fix: 'Restore its [permissions](install.md#permissions)',
  },
  SecretInvalid: {
    on: ['broker'],
    shows: ['Stalled'],
    means:
      '`transportOptionsFrom` is not a JSON object, or has `operator_key` beside options for the workers',
    fix: 'Correct the Secret',
  },
  ConfigMapNotFound: {
    on: ['broker'],
    shows: ['Not ready'],
    means: 'A ConfigMap in `env`, or its key, is missing',
    fix: 'Create it',
  },
  ConfigMapForbidden: {
    on: ['broker'],
    shows: ['Not ready'],
    means: 'The operator may not read a ConfigMap in `env`',
    fix: 'Restore its [permissions](install.md#permissions)',
  },
  IdentityNotAllowed: {
    on: ['broker'],
    shows: ['Stalled'],
    means: "An SQS or Pub/Sub broker has no key, and may not use the operator's identity",
    fix: 'Give it a key, or [a grant](brokers.md#the-operators-own-identity)',
  },
  UnsupportedTransport: {
    on: ['broker'],
    shows: ['Stalled'],
    means: 'The operator cannot read this kind of broker, or log in in this way',
    fix: 'Give its pools [a fixed size](brokers.md#other-transports)',
  },
  Unreachable: {
    on: ['broker'],
    shows: ['Not ready'],
    means: 'DNS, TCP or TLS failed, or there was no answer',
    fix: 'Check the address, and NetworkPolicies: the operator connects from its own namespace',
  },
  AuthenticationFailed: {
    on: ['broker'],
    shows: ['Not ready'],
    means: 'The login is wrong or missing',
    fix: 'Correct it',
  },
  Refused: {
    on: ['broker'],
    shows: ['Not ready'],
    means: 'The broker turned down a virtual host, database, queue or command',
    fix: 'Grant the rights on [its page](brokers.md)',
  },
  InternalError: {
    on: ['broker'],
    shows: ['Not ready'],
    means: 'The operator failed while it read or declared',
    fix: 'See its log',
  },
} satisfies Rows;

/** These show only on what uses a broker, and so always after `Broker`. */
export const USE_FAILURES = {
  NotFound: {
    on: ['queue', 'pool', 'schedule'],
    shows: ['Not ready'],
    means: 'The CeleryBroker does not exist',
    fix: 'Create it, or set `spec.broker`',
  },
  Unroutable: {
    on: ['schedule'],
    shows: ['Not ready'],
    means: 'The queue or binding does not exist yet, or this broker has no exchanges',
    fix: '[Declare](queues.md#declaring) the queue, start a worker, or remove `task.exchange`',
  },
  Blocked: {
    on: ['schedule'],
    shows: ['Not ready'],
    means: 'RabbitMQ has a memory or disk alarm',
    fix: 'Clear the alarm',
  },
  Unconfirmed: {
    on: ['schedule'],
    shows: ['Not ready'],
    means: 'The broker is slow to confirm a send',
    fix: 'Check its load',
  },
} satisfies Rows;

export const BROKER_REASONS = {
  Connected: { on: ['broker'], shows: ['Ready'], means: 'The broker answers' },
  NotShared: {
    on: ['broker'],
    shows: ['Warning'],
    means:
      'The server [belongs to another namespace](security.md#whose-broker-it-is), so the operator only reads its depths',
    fix: "Have this namespace added to the owner's `spec.sharedWith`",
  },
  OffsetsMayExpire: {
    on: ['broker'],
    shows: ['Warning'],
    means:
      "The operator may not [renew an idle Kafka group's offsets](kafka.md#depth), so finished tasks could run again after 7 days",
    fix: 'Grant `Read` on the topic and its group',
  },
  BacklogSkipped: {
    on: ['broker'],
    shows: ['Warning'],
    means:
      "Kafka's `auto.offset.reset` is `latest`, so a topic's first worker skips the tasks that woke it",
    fix: 'Remove that option',
  },
  PgmqNotInstalled: {
    on: ['broker'],
    shows: ['Warning'],
    means: 'The database has no schema `pgmq`, so its queues count as empty',
    fix: 'Install pgmq',
  },
  SchedulesMayRepeat: {
    on: ['broker'],
    shows: ['Warning'],
    means:
      "PostgreSQL's user may not write [the marks](postgresql.md#what-is-stored), so runs are sent at least once. It shows once a schedule is about to send",
    fix: 'Grant that',
  },
  WakesLate: {
    on: ['broker'],
    shows: ['Warning'],
    means:
      'A Pub/Sub subscription has a dead-letter or retry policy, so the pool [goes by Monitoring alone](pubsub.md#how-a-pool-wakes)',
    fix: 'Remove the policy, or keep a pod',
  },
  MonitoringUnreadable: {
    on: ['broker'],
    shows: ['Warning'],
    means: "Pub/Sub's depth is only what a look shows",
    fix: 'Grant `monitoring.timeSeries.list`',
  },
} satisfies Rows;
