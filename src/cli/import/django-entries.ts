import { isObject, parseJson } from '../../json/json.ts';
import { isTextTooDeep, TOO_DEEP } from '../../json/nesting.ts';
import { EntryError, type PeriodicTask, readFields } from './django-dump.ts';
import { type TimingContext, timingOf } from './django-timing.ts';
import { lacksOffsets } from './django-zones.ts';
import { type Entry, type LeftOut, type SourceTask, toStartingDeadline, toTask } from './entry.ts';
import type { AppAnswer } from './python.ts';

/** Routes calls through the user's app, as askApp does. */
export type Router = (calls: string[]) => Promise<AppAnswer>;

interface Row {
  fields: PeriodicTask;
  task: SourceTask;
}

const CLEANUP = 'celery.backend_cleanup';

export async function importDump(
  context: TimingContext,
  router?: Router,
): Promise<{ entries: Entry[]; notes: string[] }> {
  const { tasks } = context.dump;
  const rows = tasks.map(readRow);
  const lacksCleanup = !tasks.some(({ task }) => task === CLEANUP);
  const cleanup = cleanupRow();
  if (lacksCleanup) rows.push(cleanup);

  const readable = rows.filter((row) => 'task' in row);
  const answer = await router?.(readable.map(toCall));
  const routed = new Map(readable.map((row, index) => [row, answer?.entries[index]]));
  const notes = answer?.notes ?? [];
  const timed: TimingContext = {
    ...context,
    appZone: answer?.timeZone,
    useTz: answer?.django?.useTz ?? !lacksOffsets(context.dump),
    tzAware: context.tzAware ?? answer?.django?.tzAware,
  };
  const daily = { crontab: { minute: '0', hour: '4' }, timeZone: timed.appZone ?? timed.timeZone };
  const entries = rows.map((row): Entry => {
    if ('problem' in row) return row;
    const { name, description } = row.fields;
    return orLeftOut(name, () => {
      const all: string[] = [];
      const timing = row === cleanup ? daily : timingOf(row.fields, timed, all);
      const result = routed.get(row) ?? withoutApp(row);
      if ('problem' in result) return { name, problem: result.problem };
      all.push(...result.notes);
      const startingDeadline = toStartingDeadline(timing, answer?.startingDeadlineSeconds);
      const spec = { ...timing, startingDeadline, task: toTask(result.task, all) };
      return { name, spec, description: description || undefined, notes: all };
    });
  });

  if (lacksCleanup) {
    // Beat adds the row when it starts, unless result_expires is off. Then the task could
    // delete results that are meant to be kept.
    const beatHasRun = tasks.some((row) => !row.one_off && Number(row.total_run_count) > 0);
    if (answer?.resultsExpire ?? !beatHasRun) {
      notes.push(`added ${CLEANUP}, as beat does; remove it if result_expires is 0 or None`);
    } else {
      entries.pop();
      notes.push(`did not add ${CLEANUP}, since beat does not for this project`);
    }
  }
  if (!answer && readable.some(({ fields }) => !fields.queue && fields.task !== CLEANUP)) {
    notes.push("entries with no queue go to the queue celery; add -A to apply the app's routes");
  }
  if (timed.tzAware === undefined && timed.useTz && readable.some(({ fields }) => fields.crontab)) {
    notes.push(
      'each crontab runs in the time zone of its row; add -A if DJANGO_CELERY_BEAT_TZ_AWARE is False',
    );
  }
  const names = new Set(rows.map((row) => ('problem' in row ? row : row.fields).name));
  for (const name of answer?.entryNames.filter((one) => !names.has(one)) ?? []) {
    notes.push(
      `the dump lacks ${JSON.stringify(name)}, which beat adds from the app's settings; "import beat" writes it`,
    );
  }
  return { entries, notes };
}

function readRow(raw: Record<string, unknown>): Row | LeftOut {
  return orLeftOut(typeof raw.name === 'string' ? raw.name : '', () => {
    const fields = readFields('periodictask', raw);
    return { fields, task: taskOf(fields) };
  });
}

function orLeftOut<T>(name: string, read: () => T): T | LeftOut {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof EntryError || error instanceof RangeError)) throw error;
    return { name, problem: error.message };
  }
}

function cleanupRow(): Row {
  const fields = readFields('periodictask', {
    name: CLEANUP,
    task: CLEANUP,
    expire_seconds: 43_200,
  });
  return { fields, task: taskOf(fields) };
}

function taskOf(fields: PeriodicTask): SourceTask {
  const headers = parseJson(jsonIn(fields, 'headers', '{}'));
  return {
    name: fields.task,
    argsJson: jsonIn(fields, 'args', '[]'),
    kwargsJson: jsonIn(fields, 'kwargs', '{}'),
    // django-celery-results stores this header with each result.
    headersJson: JSON.stringify({
      ...(isObject(headers) && headers),
      periodic_task_name: fields.name,
    }),
    queue: fields.queue || undefined,
    exchange: fields.exchange || undefined,
    routingKey: fields.routing_key || undefined,
    priority: fields.priority ?? undefined,
    expiresSeconds: fields.expire_seconds || undefined,
  };
}

function jsonIn(fields: PeriodicTask, name: 'args' | 'kwargs' | 'headers', empty: string): string {
  const json = fields[name]?.trim() || empty;
  // Beat sends no arguments for anything that Python takes for false.
  if (/^(null|false|0|""|\[\s*]|\{\s*})$/.test(json)) return empty;
  if (isTextTooDeep(json)) throw new EntryError(`its ${name} are ${TOO_DEEP}`);
  try {
    JSON.parse(json);
  } catch {
    throw new EntryError(
      `its ${name} are not valid JSON; write them with double quotes, true, false and null`,
    );
  }
  if (json[0] === empty[0]) return json;
  throw new EntryError(
    `its ${name} are not a JSON ${empty === '[]' ? 'array' : 'object'}; correct the row`,
  );
}

function toCall({ fields, task }: Row): string {
  const options = JSON.stringify({
    queue: task.queue,
    exchange: task.exchange,
    routing_key: task.routingKey,
    priority: task.priority,
    // A date takes the place of the decorator's expires too.
    expires: fields.expires ? 0 : task.expiresSeconds,
    headers: parseJson(task.headersJson),
  });
  return `{"task":${JSON.stringify(task.name)},"args":${task.argsJson},"kwargs":${task.kwargsJson},"options":${options}}`;
}

/** With a direct exchange, the default, Celery ignores either of the two without the other. */
function withoutApp({ task }: Row): { task: SourceTask; notes: string[] } {
  if ((task.exchange === undefined) === (task.routingKey === undefined)) return { task, notes: [] };
  const note = `its ${task.exchange ? 'exchange' : 'routing_key'} is not carried over, since what it means alone depends on the app; add -A`;
  return { task: { ...task, exchange: undefined, routingKey: undefined }, notes: [note] };
}
