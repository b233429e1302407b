import { createCalendar } from '../../calendar/calendar.ts';
import { formatInstant } from '../../calendar/instant.ts';
import { tryParseDuration } from '../../time/duration.ts';
import { type DjangoDump, EntryError, type PeriodicTask } from './django-dump.ts';
import { crontabZone, enteredTime, recordedTime, type Zones } from './django-zones.ts';
import { type Timing, toPeriod } from './entry.ts';
import { type History, nextRun, rhythmStart } from './rhythm.ts';

export interface TimingContext extends Zones {
  dump: DjangoDump;
  now: number;
}

const SECONDS = { days: 86_400, hours: 3600, minutes: 60, seconds: 1, microseconds: 1e-6 };
/** Up to this period, it hardly matters when the first run comes. */
const SHORT_PERIOD_MS = 3_600_000;

/** When a row runs, and whether it does. Throws an EntryError or a RangeError. */
export function timingOf(row: PeriodicTask, context: TimingContext, notes: string[]): Timing {
  const time = (field: 'start_time' | 'expires'): string | undefined =>
    row[field] ? formatInstant(enteredTime(row[field], field, context, notes)) : undefined;
  const timing: Timing = {
    ...rhythmOf(row, context, notes),
    startAt: time('start_time'),
    endAt: time('expires'),
    suspend: row.enabled ? undefined : true,
  };
  const end = timing.endAt ? Date.parse(timing.endAt) : Infinity;
  if (!row.enabled) notes.push('it is disabled, so it is suspended');
  if (end <= context.now) notes.push('it has expired');
  const history = timing.every ? historyOf(row, timing, notes) : undefined;
  const next = history && nextRun(history);
  if (row.one_off || timing.at) return onlyOnce(timing, next, row, context, notes);
  if (!history || next === undefined) return timing;

  const isActive = row.enabled && end > context.now;
  if (isActive && next <= context.now && history.period > SHORT_PERIOD_MS) {
    notes.push(
      `its run of ${formatInstant(next)} is overdue; beat would send it at once, as "celery-operator trigger" does`,
    );
  }
  const startAt = rhythmStart(history, context.now) ?? '';
  if (Date.parse(startAt) < end) return { ...timing, startAt };
  if (end > context.now) throw new EntryError('it expires before its next run');
  return timing;
}

/** Follows ModelEntry, in which a row that has never run counts from its last change. */
function historyOf(row: PeriodicTask, timing: Timing, notes: string[]): History {
  const period = tryParseDuration(timing.every ?? '') ?? 0;
  const start = timing.startAt ? Date.parse(timing.startAt) : undefined;
  const field = row.last_run_at ? 'last_run_at' : 'date_changed';
  const waitsAPeriod = !start && row.enabled && (row.one_off || period > SHORT_PERIOD_MS);
  if (!row[field] || (field === 'date_changed' && !waitsAPeriod)) return { period, start };
  try {
    return { period, start, lastRun: recordedTime(row[field], field) };
  } catch (error) {
    if (!(error instanceof EntryError)) throw error;
    const origin = start ? 'its start_time' : 'the Unix epoch';
    notes.push(`its period counts from ${origin}, because ${error.message}`);
    return { period, start };
  }
}

function rhythmOf(row: PeriodicTask, context: TimingContext, notes: string[]): Timing {
  const { dump } = context;
  const { interval = null, crontab = null, solar = null, clocked = null } = row;
  if ([interval, crontab, solar, clocked].filter((pk) => pk !== null).length > 1) {
    notes.push('it has several schedules; as in beat, only the first counts');
  }
  if (interval !== null) {
    const { every, period } = dump.schedule('intervalschedule', interval);
    return { every: toPeriod(every * SECONDS[period], notes) };
  }
  if (crontab !== null) {
    const fields = dump.schedule('crontabschedule', crontab);
    const timeZone = crontabZone(fields.timezone || undefined, context, notes);
    const restricted = (value: string | number): string | number | undefined =>
      value === '*' ? undefined : value;
    return {
      crontab: {
        minute: fields.minute,
        hour: restricted(fields.hour),
        dayOfMonth: restricted(fields.day_of_month),
        monthOfYear: restricted(fields.month_of_year),
        dayOfWeek: restricted(fields.day_of_week),
      },
      timeZone,
    };
  }
  if (solar !== null) return { solar: dump.schedule('solarschedule', solar) };
  if (clocked === null) throw new EntryError('it has no schedule');
  const { clocked_time: time } = dump.schedule('clockedschedule', clocked);
  return { at: formatInstant(enteredTime(time, 'clocked_time', context, notes)) };
}

/** A one-off becomes `at`: the time at which beat would next have run it. */
function onlyOnce(
  timing: Timing,
  intervalsRun: number | undefined,
  row: PeriodicTask,
  { now }: TimingContext,
  notes: string[],
): Timing {
  const { startAt, endAt } = timing;
  const start = Date.parse(startAt ?? '') || 0;
  let at: number | undefined;
  if (timing.at) {
    at = Math.max(Date.parse(timing.at), start);
  } else {
    at = intervalsRun ?? createCalendar({ ...timing, endAt: undefined }).next(now);
    if (at === undefined) throw new EntryError('it is a one-off with no time left to run at');
    notes.push(`it is a one-off, so it runs once, at ${formatInstant(at)}`);
  }
  if (endAt && Date.parse(endAt) <= at) throw new EntryError('it expires before its one run');

  const hasRun = row.total_run_count > 0;
  if (row.enabled && hasRun) notes.push('it has had its one run, so it is suspended');
  else if (row.enabled && at <= now) {
    notes.push('its time has passed, so it will not run; "celery-operator trigger" runs it now');
  }
  return { at: formatInstant(at), endAt, suspend: hasRun || timing.suspend };
}
