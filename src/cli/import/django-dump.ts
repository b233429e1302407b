// The output of `manage.py dumpdata django_celery_beat`.
import { z } from 'zod';
import { describeProblems, parseField } from '../../api/parse.ts';
import { SOLAR_EVENTS } from '../../calendar/solar.ts';
import { canonicalJson, isObject } from '../../json/json.ts';
import { isTextTooDeep, TOO_DEEP } from '../../json/nesting.ts';
import { messageOf } from '../../support/errors.ts';
import { pasteProblem } from '../pasted.ts';

const APP_LABEL = 'django_celery_beat.';

const key = z.union([z.number(), z.string()]);
const text = z.string().nullish();
// Django writes decimals as text, and reads any number that way.
const number = z.union([z.number(), z.string().trim().min(1).transform(Number)]).pipe(z.number());

const MODELS = {
  intervalschedule: z.object({
    every: number.pipe(z.number().positive()),
    period: z.enum(['days', 'hours', 'minutes', 'seconds', 'microseconds']),
  }),
  crontabschedule: z.object({
    minute: key.default('*'),
    hour: key.default('*'),
    day_of_month: key.default('*'),
    month_of_year: key.default('*'),
    day_of_week: key.default('*'),
    timezone: text,
  }),
  solarschedule: z.object({ event: z.enum(SOLAR_EVENTS), latitude: number, longitude: number }),
  clockedschedule: z.object({ clocked_time: z.string() }),
  periodictask: z.object({
    name: z.string(),
    task: z.string(),
    interval: key.nullish(),
    crontab: key.nullish(),
    solar: key.nullish(),
    clocked: key.nullish(),
    args: text,
    kwargs: text,
    headers: text,
    queue: text,
    exchange: text,
    routing_key: text,
    priority: number.nullish(),
    expires: text,
    expire_seconds: number.nullish(),
    one_off: z.boolean().default(false),
    start_time: text,
    enabled: z.boolean().default(true),
    last_run_at: text,
    date_changed: text,
    total_run_count: number.default(0),
    description: text,
  }),
};

type Model = keyof typeof MODELS;
export type Fields<M extends Model> = z.output<(typeof MODELS)[M]>;
export type PeriodicTask = Fields<'periodictask'>;

/** One entry cannot be imported. The others still can. */
export class EntryError extends Error {}

export class DjangoDump {
  readonly tasks: Record<string, unknown>[] = [];
  readonly #rows = new Map<string, { file: string; fields: Record<string, unknown> }>();
  #hasOtherRows = false;

  /** Takes Django's json or jsonl format. Rows of other apps are passed over. */
  add(content: string, file: string): this {
    for (const [index, row] of parseRows(content).entries()) {
      if (!isObject(row) || typeof row.model !== 'string' || !isObject(row.fields)) {
        throw new Error(`item ${index + 1} has no model and fields; ${HOW_TO_DUMP}`);
      }
      const model = row.model.toLowerCase();
      if (!model.startsWith(APP_LABEL)) this.#hasOtherRows = true;
      else this.#addRow(model.slice(APP_LABEL.length), row.pk, row.fields, file);
    }
    return this;
  }

  /** Call it after the last file. */
  assertOurs(): this {
    if (this.#rows.size > 0 || !this.#hasOtherRows) return this;
    throw new Error(`it holds no rows of django_celery_beat; ${HOW_TO_DUMP}`);
  }

  #addRow(model: string, pk: unknown, fields: Record<string, unknown>, file: string): void {
    const isTask = model === 'periodictask';
    const keys = [
      ...(pk === undefined || pk === null ? [] : [rowKey(model, pk)]),
      ...(isTask ? [`${model} named ${JSON.stringify(fields.name)}`] : []),
    ];
    for (const key of keys) {
      const other = this.#rows.get(key);
      if (!other || !Object.hasOwn(MODELS, model)) continue;
      if (canonicalJson(other.fields) === canonicalJson(fields)) return;
      // Nothing refers to a task, so two in one file can both be imported.
      if (isTask && other.file === file) continue;
      throw new Error(
        `its ${key} differs from the one in ${other.file}; give one dump of one database`,
      );
    }
    for (const key of keys) this.#rows.set(key, { file, fields });
    if (isTask) this.tasks.push(fields);
  }

  schedule<M extends Model>(model: M, pk: string | number): Fields<M> {
    const fields = this.#rows.get(rowKey(model, pk))?.fields;
    if (!fields) throw new EntryError(`its ${model} ${pk} is not in the dump; ${HOW_TO_DUMP}`);
    return readFields(model, fields);
  }
}

export function readFields<M extends Model>(model: M, fields: unknown): Fields<M> {
  const parsed = parseField(MODELS[model], fields, model);
  if (!parsed.ok) throw new EntryError(describeProblems(parsed.problems));
  return parsed.value as Fields<M>;
}

function rowKey(model: string, pk: unknown): string {
  return `${model} ${String(pk)}`;
}

const HOW_TO_DUMP = 'make the file with "manage.py dumpdata django_celery_beat -o FILE.json"';

function parseRows(content: string): unknown[] {
  if (isTextTooDeep(content)) throw new Error(`it is ${TOO_DEEP}`);
  try {
    if (!content.trimStart().startsWith('{')) return [JSON.parse(content)].flat();
    return content.split('\n').flatMap((line): unknown => (line.trim() ? JSON.parse(line) : []));
  } catch (error) {
    // The parser may quote the text, and with it a task's arguments.
    const problem = messageOf(error)
      .replace(/, (\.\.\.)?".*/s, '')
      .replaceAll(/\s+/g, ' ');
    throw new Error(`it is not JSON (${pasteProblem(content) ?? problem}); ${HOW_TO_DUMP}`);
  }
}
