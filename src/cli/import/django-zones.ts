// Which time zone django-celery-beat reads a crontab or a time in. Two settings decide that, and
// a dump shows only one of them: with USE_TZ = False its times have no offset.
import { tryParseInstant } from '../../calendar/instant.ts';
import { timeZoneNamed } from '../../calendar/time-zone.ts';
import { type DjangoDump, EntryError } from './django-dump.ts';

export interface Zones {
  /** From --time-zone. */
  timeZone?: string;
  appZone?: string;
  /** The project's settings, where they are known. */
  useTz?: boolean;
  tzAware?: boolean;
}

export function lacksOffsets({ tasks }: DjangoDump): boolean {
  return tasks.some((row) =>
    [row.date_changed, row.last_run_at].some(
      (text) => typeof text === 'string' && parseTime(text)?.hasOffset === false,
    ),
  );
}

/** Follows CrontabSchedule.schedule. Throws an EntryError rather than guess. */
export function crontabZone(own: string | undefined, zones: Zones, notes: string[]): string {
  const appZone = zones.appZone ?? zones.timeZone;
  if (own === undefined || zones.tzAware === false) {
    if (!appZone) {
      throw new EntryError("its crontab runs in the app's time zone; give that with --time-zone");
    }
    if (own !== undefined && own !== appZone) {
      notes.push(`it runs in ${appZone}, not ${own}, since DJANGO_CELERY_BEAT_TZ_AWARE is False`);
    }
    return appZone;
  }
  if (zones.tzAware || zones.useTz !== false || own === appZone) return own;
  throw new EntryError(
    `the project has USE_TZ = False, so beat may run its crontab in the app's time zone and not in ${own}; add -A, or give DJANGO_CELERY_BEAT_TZ_AWARE with --tz-aware`,
  );
}

/** A time that a person entered, such as start_time. */
export function enteredTime(text: string, field: string, zones: Zones, notes: string[]): number {
  const { time, hasOffset } = requireTime(text, field);
  if (hasOffset) return time;
  if (zones.tzAware === false || (zones.tzAware && zones.useTz === false)) {
    notes.push(`its ${field} has no offset, and is read as UTC, as beat does`);
    return time;
  }
  if (!zones.timeZone) {
    throw new EntryError(`its ${field} has no offset; add -A, or give its zone with --time-zone`);
  }
  const local = timeZoneNamed(zones.timeZone).firstReaches(time);
  if (local !== time) {
    notes.push(
      `its ${field} is read in ${zones.timeZone}, but with USE_TZ = False beat reads it as UTC; add -A to do as beat does`,
    );
  }
  return local;
}

/** A time that beat counts from, such as last_run_at. It takes one with no offset for UTC. */
export function recordedTime(text: string, field: string): number {
  return requireTime(text, field).time;
}

function requireTime(text: string, field: string): { time: number; hasOffset: boolean } {
  const parsed = parseTime(text);
  if (parsed) return parsed;
  throw new EntryError(`its ${field} is no time: ${JSON.stringify(text)}`);
}

function parseTime(text: string): { time: number; hasOffset: boolean } | undefined {
  // Django also reads a space for the T, and an offset such as +0200 or +02.
  const written = text
    .trim()
    .replace(' ', 'T')
    .replace(/(T.*[+-]\d\d)(\d\d)?$/, (_, start: string, minutes = '00') => `${start}:${minutes}`);
  const instant = tryParseInstant(written);
  const time = instant ?? tryParseInstant(`${written}Z`);
  return time === undefined ? undefined : { time, hasOffset: instant !== undefined };
}
