import type { Broker } from './broker.ts';

/** What workers have left in a broker in case they die. Each call rejects only with a BrokerError. */
export interface Recovery {
  /** Absent where the broker can keep no record of workers. */
  readonly workers?: WorkerRecords;
  /** Absent where Celery has no remote control. */
  readonly revocations?: RevocationStore;
  /** By the name of each quarantine. One that does not exist is empty. */
  countSetAside(quarantines: readonly string[]): Promise<number[]>;
}

export interface Settled {
  returned: number;
  /** It has left copies of running tasks, which only another worker can settle. */
  needsClaim: boolean;
}

/** No task's arguments pass through any of these. */
export interface WorkerRecords {
  /** The workers of a pool that may have left something. */
  list(poolId: string): Promise<string[]>;
  /** It stays the same from call to call only if the worker no longer reaches the broker. */
  signOfLife(poolId: string, instance: string): Promise<string>;
  /**
   * For a dead worker. Returns to their queues the messages that it had not acknowledged.
   * `reportedAt`: the time of its last report by its own clock, if this leader had one.
   */
  settle(poolId: string, instance: string, reportedAt?: number): Promise<Settled>;
  forget(poolId: string, instances: readonly string[]): Promise<void>;
}

export interface RevocationStore {
  /**
   * Passes on the body of each message on Celery's control exchange. It is to be called again and
   * again, and resolves to true when it has had to subscribe anew.
   */
  listen(hear: (body: Buffer) => void): Promise<boolean>;
  load(): Promise<string | undefined>;
  /** Where workers read it as they connect. Undefined removes it. */
  save(text: string | undefined, lifetimeMs: number): Promise<void>;
}

export const CONTROL_EXCHANGE = 'celery.pidbox';

/** Where a quarantine is read like any queue. One that cannot be has had nothing put in it. */
export async function countAsQueues(
  broker: Pick<Broker, 'readDepths'>,
  quarantines: readonly string[],
): Promise<number[]> {
  const depths = await broker.readDepths(quarantines);
  return quarantines
    .map((name) => depths.get(name))
    .map((depth) => (depth && 'ready' in depth ? depth.ready : 0));
}
