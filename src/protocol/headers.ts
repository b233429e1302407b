// Our headers on task messages. Those that only the probe reads and writes are in the probe.

/** Marks a task as sent by a CelerySchedule. */
export const SCHEDULE_HEADER = 'celery_operator_schedule';

/** When the message was sent, in seconds since the epoch. */
export const SENT_AT_HEADER = 'celery_operator_sent_at';

/** How many runs of the task have ended with their worker's death. */
export const DEATHS_HEADER = 'celery_operator_deaths';
