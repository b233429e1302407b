/** What the pool asks of its workers. The probe ignores fields that it does not know. */
export interface WorkerConfig {
  version: 1;
  /** Wins over -Q and the app. Absent: those the worker itself takes. */
  queues?: string[];
  /** Wins over the command and the app. */
  concurrency?: number;
  /** Used where neither the pool, the command nor the app sets one, in place of the node's cores. */
  defaultConcurrency: number;
  /** Slots grow in place up to this. Absent: they are fixed. */
  maxConcurrency?: number;
  /** Absent: true. */
  shareMemory?: boolean;
  /** Absent: true. */
  memoryGuard?: boolean;
  /** Its release is on trial: see trial.ts. */
  onTrial?: true;
  prefetch: 'Adaptive' | 'App';
  /** Celery settings by their lower-case names. They win over the app's. */
  settings: Record<string, unknown>;
  /** Merged over the app's broker_transport_options. */
  transportOptions: Record<string, unknown>;
  /** They are only compared with the app's. */
  keepsAppOptions?: true;
  shutdown: {
    timeoutSeconds: number;
    warnBeforeSeconds?: number;
    onTimeout: 'Abandon' | 'Requeue';
  };
  /** Absent: the API's defaults. */
  recovery?: {
    onWorkerLost: 'Abandon' | 'Requeue';
    maxAttempts: number;
    unknownTaskGraceSeconds: number;
  };
  health?: {
    /** How long a cancelled consumer stays cancelled. Default 10. */
    mendAfterSeconds?: number;
    /** How long an idle worker's event loop may stand still. Default 300. */
    stuckAfterSeconds?: number;
    /** For the app's imports, and again for its start-up handlers. */
    startTimeoutSeconds?: number;
  };
}

export const DEFAULT_START_TIMEOUT_SECONDS = 600;

/** A transport option with a cloud key for the operator alone. It never reaches a worker. */
export const OPERATOR_KEY = 'operator_key';
