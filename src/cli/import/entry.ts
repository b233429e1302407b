// What both importers make of one of beat's entries.
import type { ScheduleInput } from '../../api/schedule.ts';
import { fitsInt64, headerProblem } from '../../celery/task-headers.ts';
import { fieldsIn, parseJson } from '../../json/json.ts';
import { formatDuration } from '../../time/duration.ts';

/** A task as beat would send it, after routing. */
export interface SourceTask {
  name: string;
  argsJson: string;
  kwargsJson: string;
  headersJson: string;
  queue?: string;
  exchange?: string;
  routingKey?: string;
  priority?: number;
  expiresSeconds?: number;
  /** When `expires` was a date. */
  endAt?: string;
  timeLimitSeconds?: number;
  softTimeLimitSeconds?: number;
  ignoreResult?: boolean;
}

export type Timing = Omit<ScheduleInput, 'task'>;

export interface Imported {
  /** As beat knew it. */
  name: string;
  spec: ScheduleInput;
  description?: string;
  /** What differs from beat. */
  notes: string[];
}

export interface LeftOut {
  name: string;
  problem: string;
}

export type Entry = Imported | LeftOut;

export function toTask(source: SourceTask, notes: string[]): ScheduleInput['task'] {
  const { name, queue, exchange, routingKey, priority, ignoreResult } = source;
  return {
    name,
    ...argumentsField('args', source.argsJson),
    ...argumentsField('kwargs', source.kwargsJson),
    queue,
    exchange,
    routingKey,
    priority: priority === undefined ? undefined : Number(priority),
    expires: optionalDuration(source.expiresSeconds),
    timeLimit: optionalDuration(source.timeLimitSeconds),
    softTimeLimit: optionalDuration(source.softTimeLimitSeconds),
    ignoreResult,
    headers: allowedHeaders(source.headersJson, notes),
  };
}

export function toPeriod(seconds: number, notes: string[]): string {
  const period = formatDuration(seconds * 1000);
  if (Math.abs(seconds * 1000 - Math.round(seconds * 1000)) > 1e-4) {
    notes.push(`its period is rounded to ${period}`);
  }
  return period;
}

/** Beat applies beat_cron_starting_deadline only to crontabs. */
export function toStartingDeadline(
  timing: Timing,
  seconds: number | undefined,
): string | undefined {
  if (!timing.crontab || seconds === undefined) return undefined;
  return formatDuration(Math.max(seconds, 1) * 1000);
}

function optionalDuration(seconds: number | undefined): string | undefined {
  return seconds ? formatDuration(seconds * 1000) : undefined;
}

/** As plain YAML where Kubernetes would store it unchanged, and else as JSON text. */
function argumentsField(field: 'args' | 'kwargs', json: string): object {
  if (/^\s*(\[\s*]|\{\s*}|null)\s*$/.test(json)) return {};
  return survivesKubernetes(json) ? { [field]: parseJson(json) } : { [`${field}Json`]: json };
}

function survivesKubernetes(json: string): boolean {
  let survives = true;
  function check(
    this: unknown,
    key: string,
    value: unknown,
    context?: { source?: string },
  ): unknown {
    if (typeof value === 'number') {
      // A float with no fraction comes back as an integer.
      survives &&= Number.isInteger(value)
        ? fitsInt64(context?.source ?? '')
        : Number.isFinite(value);
    }
    // To kubectl apply, a null in a map means "remove this key".
    if (value === null && !Array.isArray(this)) survives = false;
    if (typeof value === 'string' && !value.isWellFormed()) survives = false;
    if (key === '__proto__' || key === '<<' || !key.isWellFormed()) survives = false;
    return value;
  }
  try {
    JSON.parse(json, check);
  } catch {
    return false;
  }
  return survives;
}

function allowedHeaders(json: string, notes: string[]): Record<string, unknown> | undefined {
  const headers = parseJson(json);
  const allowed = Object.entries(fieldsIn(headers)).filter(([name, value]) => {
    const problem = headerProblem(name, value);
    if (problem) notes.push(`the header ${JSON.stringify(name)} is not carried over: ${problem}`);
    return !problem;
  });
  return allowed.length > 0 ? Object.fromEntries(allowed) : undefined;
}
