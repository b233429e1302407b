import { Command, Option } from 'commander';
import { CRONTAB_FIELDS, type Crontab, parseCrontabField } from '../../calendar/crontab.ts';
import type { Field } from '../../calendar/fields.ts';
import { formatInstant } from '../../calendar/instant.ts';
import { tryParseDuration } from '../../time/duration.ts';
import { type Entry, type Timing, toPeriod, toStartingDeadline, toTask } from './entry.ts';
import { type ImportFlags, printImport, withImportOptions } from './output.ts';
import {
  type AppAnswer,
  type AppEntry,
  type AppFlags,
  type AppRow,
  type AppTiming,
  askApp,
  type CeleryCrontab,
  type Scheduler,
  withAppOptions,
} from './python.ts';
import { rhythmStart } from './rhythm.ts';

const USE_DUMP =
  'run "manage.py dumpdata django_celery_beat -o beat.json", then "celery-operator import django -f beat.json"';

/** Where schedules may be that the app's settings do not show. */
const ELSEWHERE: Record<Scheduler, string | undefined> = {
  plain: undefined,
  database: `django-celery-beat keeps its schedules in the database, and this command reads only the settings; ${USE_DUMP}`,
  unsure: `django-celery-beat is installed, and this command does not read its database; if beat runs with it, add -S django, or ${USE_DUMP}`,
  redbeat:
    'RedBeat keeps the schedules that are added or changed at run time in Redis, and they are not imported; keep beat for those',
  other: "the app's scheduler may keep more schedules than its settings, or send them differently",
};

export function importBeatCommand(): Command {
  const app = new Option('-A, --app <app>', 'the Celery app, as for celery -A');
  return withImportOptions(withAppOptions(new Command('beat'), app.makeOptionMandatory()))
    .description("write CelerySchedules for an app's beat schedule; it loads the app")
    .option('-S, --scheduler <class>', "the scheduler, if beat's command line names one")
    .action(importBeat);
}

async function importBeat(flags: AppFlags & ImportFlags): Promise<void> {
  const answer = await askApp(flags);
  const { notes } = answer;
  const elsewhere = ELSEWHERE[answer.scheduler ?? 'plain'];
  if (answer.entryNames.length === 0) {
    const empty = `the beat_schedule of ${flags.app} is empty`;
    const isDjango = answer.scheduler === 'unsure';
    if (elsewhere) throw new Error(`${empty}; ${isDjango ? ELSEWHERE.database : elsewhere}`);
    notes.push(`${empty}; if its schedules are in django-celery-beat, ${USE_DUMP}`);
  }
  if (elsewhere) notes.push(elsewhere);
  const entries = answer.entries.map((entry) => toEntry(entry, answer, flags.timeZone));
  if (entries.some((entry) => 'spec' in entry && entry.spec.every)) {
    notes.push("periods count from the Unix epoch or startAt, not from beat's start");
  }
  printImport(entries, notes, flags);
}

function toEntry(entry: AppEntry, app: AppAnswer, fallbackZone: string | undefined): Entry {
  if ('problem' in entry) return entry;
  const { name, task, notes, row } = entry;
  const timing = entry.timing && toTiming(entry.timing, fallbackZone, notes);
  if (!timing) return { name, problem: 'the app names no time zone; give one with --time-zone' };
  const endAt = row?.endAt ?? task.endAt;
  if (endAt) notes.push('its expires is a date, which became endAt');
  const spec = {
    ...timing,
    ...(row && fromRow(row, timing, notes)),
    endAt,
    startingDeadline: toStartingDeadline(timing, app.startingDeadlineSeconds),
    task: toTask(task, notes),
  };
  return { name, notes, spec, description: row?.description || undefined };
}

function fromRow(row: AppRow, timing: Timing, notes: string[]): Timing {
  const [start, lastRun] = [row.startAt, row.lastRunAt].map((time) =>
    time === undefined ? undefined : Date.parse(time),
  );
  const repeatsOneOff = row.oneOff && !timing.at;
  if (!row.enabled) notes.push('it is disabled, so it is suspended');
  if (repeatsOneOff) {
    notes.push(
      'it is one_off, and only the database knows whether it has run, so it is suspended; run it once with "celery-operator trigger", or use "import django"',
    );
  }
  const suspend = !row.enabled || repeatsOneOff || undefined;
  if (timing.at) {
    const at = Math.max(Date.parse(timing.at), start ?? 0);
    if (at <= Date.now()) notes.push('its time has passed, so it will not run');
    return { at: formatInstant(at), suspend };
  }
  if (!timing.every) return { startAt: row.startAt, suspend };
  const history = { period: tryParseDuration(timing.every) ?? 0, start, lastRun };
  return { startAt: rhythmStart(history, Date.now()), suspend };
}

function toTiming(
  timing: AppTiming,
  fallbackZone: string | undefined,
  notes: string[],
): Timing | undefined {
  if ('everySeconds' in timing) return { every: toPeriod(timing.everySeconds, notes) };
  if ('solar' in timing || 'at' in timing) return timing;
  const timeZone = timing.timeZone ?? fallbackZone;
  return timeZone === undefined ? undefined : { crontab: toCrontab(timing.crontab), timeZone };
}

/** Each field as it was written, if that means the same here. Else Celery's list of values. */
function toCrontab(crontab: CeleryCrontab): Crontab {
  const fields = Object.entries(CRONTAB_FIELDS).map(([name, field]) => {
    const { written, values } = crontab[name as keyof CeleryCrontab];
    return [name, expand(written, field) === values.join() ? written : values.join()];
  });
  return Object.fromEntries(fields.filter(([name, text]) => name === 'minute' || text !== '*'));
}

function expand(text: string, field: Field): string | undefined {
  try {
    return parseCrontabField(text, field).join();
  } catch {
    return undefined;
  }
}
