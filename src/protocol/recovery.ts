// What the operator and the probe say to each other through the broker. These are stored formats.

/** A worker's process is named "POD-UID.STARTED-AT.RANDOM", by its node's clock in milliseconds. */
export function parseInstance(instance: string): { podUid: string; startedAt: number } | undefined {
  const [, podUid, startedAt] = /^([\w-]{1,64})\.(\d{1,15})\.[0-9a-f]{8}$/.exec(instance) ?? [];
  return podUid === undefined ? undefined : { podUid, startedAt: Number(startedAt) };
}

export const QUARANTINE_SUFFIX = '.quarantine';

/** A quarantine queue holds at most this many tasks. */
export const MOST_SET_ASIDE = 10_000;

/** Where a queue's tasks are set aside. SQS wants the name of a FIFO queue to end so. */
export function quarantineOf(queue: string): string {
  return queue.replace(/(\.fifo)?$/, `${QUARANTINE_SUFFIX}$1`);
}

/** No app has this task. The probe of whichever worker gets it does as its one argument says. */
export const NOTICE_TASK = 'celery_operator.notice';

export type Notice =
  /** Settle this dead worker's copies. If its pod was taken away, that counts against no task. */
  | { type: 'claim'; instance: string; takenAway?: boolean }
  /** Record these as failed. Their messages went with their pod. */
  | { type: 'lost'; tasks: { name: string; id: string; scheduled?: boolean }[] }
  /** Return what was set aside from the queue that this came through. */
  | { type: 'replay'; task?: string; limit?: number };

/**
 * Each ends with the time until which it holds, in milliseconds since the epoch. After that an id
 * holds only for a task with an ETA.
 */
export interface StoredRevocations {
  ids: [id: string, until: number][];
  stamps: [header: string, value: string | number, until: number][];
}
