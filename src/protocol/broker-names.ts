// What the probe and the operator both look for in a broker. These are stored formats, which each
// broker's recovery.ts describes. `pool` is a pool's id, and `instance` names a worker's process.

export const REDIS_PREFIX = 'celery-operator:v1:';

/** The app's global_keyprefix goes in front of each. */
export const REDIS_KEYS = {
  owners: `${REDIS_PREFIX}owners`,
  running: `${REDIS_PREFIX}running`,
  revoked: `${REDIS_PREFIX}revoked`,
  workers: (pool: string): string => `${REDIS_PREFIX}workers:${pool}`,
  settled: (instance: string): string => `${REDIS_PREFIX}workers:settled:${instance}`,
  copies: (instance: string): string => `${REDIS_PREFIX}running:${instance}`,
  claim: (instance: string): string => `${REDIS_PREFIX}claim:${instance}`,
  inbox: (instance: string): string => `${REDIS_PREFIX}inbox:${instance}`,
  inboxSource: (instance: string): string => `${REDIS_PREFIX}inbox-source:${instance}`,
};

/** Deaths that the operator appends to an envelope. Rewriting its headers would change numbers. */
export const REDIS_RETURNED_FIELD = 'celery_operator_returned';

/** Every queue of ours begins with this and a dot. */
export const RABBITMQ_PREFIX = 'celery-operator';

export const RABBITMQ_QUEUES = {
  revoked: `${RABBITMQ_PREFIX}.revoked`,
  deaths: `${RABBITMQ_PREFIX}.deaths`,
  registry: (pool: string): string => `${RABBITMQ_PREFIX}.registry.${pool}`,
  classicRegistry: (pool: string): string => `${RABBITMQ_PREFIX}.workers.${pool}`,
  claim: (instance: string): string => `${RABBITMQ_PREFIX}.claim.${instance}`,
  /** An exchange. */
  alive: (instance: string): string => `${RABBITMQ_PREFIX}.alive.${instance}`,
  running: (instance: string, side: string): string =>
    `${RABBITMQ_PREFIX}.running.${instance}.${side}`,
};

/**
 * The probe creates this table: instance, pool, seen_at, the names in pgmq of its queues, and that
 * of its control queue.
 */
export const PGMQ_WORKERS = 'pgmq.celery_operator_v1_workers';
/** The probe creates this one too: instance, key, and the message of a task that runs. */
export const PGMQ_COPIES = 'pgmq.celery_operator_v1_running';
export const PGMQ_REVOKED = 'pgmq.celery_operator_v1_revoked';

/**
 * Among the headers of a row that a worker holds: "INSTANCE READ_CT". Once another worker has read
 * the row, the count no longer fits.
 */
export const PGMQ_HOLDER = 'celery_operator_holder';

/** Begins the text that the probe commits beside an offset. */
export const KAFKA_NOTE_PREFIX = 'celery-operator:v1';
