import { SCHEDULE_HEADER, SENT_AT_HEADER } from '../protocol/headers.ts';
import { NOTICE_TASK, type Notice } from '../protocol/recovery.ts';
import { type HeaderValue, headerProblem } from './task-headers.ts';

/** The slot that a run stands for, in RFC 3339. */
const SLOT_HEADER = 'celery_operator_slot';

/** A task and its options. The arguments are JSON text, which reaches the worker untouched. */
export interface TaskCall {
  name: string;
  argsJson: string;
  kwargsJson: string;
  priority?: number;
  expiresMs?: number;
  timeLimitMs?: number;
  softTimeLimitMs?: number;
  ignoreResult?: boolean;
  headers?: Record<string, HeaderValue>;
}

export interface TaskSending {
  id: string;
  /** The name of the CelerySchedule. */
  schedule: string;
  slot: string;
  sentAt: number;
}

/** A message of Celery's protocol version 2, before a transport wraps it. */
export interface TaskMessage {
  id: string;
  headers: Record<string, HeaderValue | null | (number | null)[]>;
  /** JSON, to be sent as UTF-8. */
  body: string;
  priority: number;
  expiresMs?: number;
}

export const CONTENT_TYPE = 'application/json';
export const CONTENT_ENCODING = 'utf-8';

const NO_WORKFLOW = '{"callbacks":null,"errbacks":null,"chain":null,"chord":null}';
// As in Celery, which shows these in logs and events.
const LONGEST_REPR = 1024;

export function buildTaskMessage(call: TaskCall, sending: TaskSending): TaskMessage {
  for (const [name, value] of Object.entries(call.headers ?? {})) {
    const problem = headerProblem(name, value);
    if (problem) throw new RangeError(`header ${JSON.stringify(name)}: ${problem}`);
  }
  const { id, sentAt } = sending;
  return {
    id,
    headers: {
      ...call.headers,
      lang: 'py',
      task: call.name,
      id,
      root_id: id,
      parent_id: null,
      group: null,
      eta: null,
      expires: call.expiresMs === undefined ? null : pythonTime(sentAt + call.expiresMs),
      retries: 0,
      // Hard first: Celery's protocol document has the two the wrong way round.
      timelimit: [seconds(call.timeLimitMs), seconds(call.softTimeLimitMs)],
      argsrepr: shorten(call.argsJson),
      kwargsrepr: shorten(call.kwargsJson),
      origin: 'celery-operator',
      // Even false would override the task's own setting.
      ...(call.ignoreResult !== undefined && { ignore_result: call.ignoreResult }),
      [SCHEDULE_HEADER]: sending.schedule,
      [SLOT_HEADER]: sending.slot,
      [SENT_AT_HEADER]: sentAt / 1000,
    },
    body: `[${call.argsJson},${call.kwargsJson},${NO_WORKFLOW}]`,
    priority: call.priority ?? 0,
    expiresMs: call.expiresMs,
  };
}

export function buildNoticeMessage(id: string, notice: Notice): TaskMessage {
  return {
    id,
    headers: { lang: 'py', task: NOTICE_TASK, id, origin: 'celery-operator' },
    body: `[[${JSON.stringify(notice)}],{},${NO_WORKFLOW}]`,
    priority: 0,
  };
}

function seconds(milliseconds: number | undefined): number | null {
  return milliseconds === undefined ? null : milliseconds / 1000;
}

/** Python before 3.11 cannot read a Z. */
function pythonTime(instant: number): string {
  return new Date(instant).toISOString().replace('Z', '000+00:00');
}

function shorten(json: string): string {
  return json.length > LONGEST_REPR ? `${json.slice(0, LONGEST_REPR).toWellFormed()}...` : json;
}
