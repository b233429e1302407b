import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { createCalendar } from '../../calendar/calendar.ts';
import { DjangoDump } from './django-dump.ts';
import { importDump } from './django-entries.ts';
import type { Zones } from './django-zones.ts';
import type { Imported } from './entry.ts';

const row = (model: string, fields: object) => ({
  model: `django_celery_beat.${model}`,
  pk: 1,
  fields,
});

const now = Date.UTC(2027, 0, 1, 0, 30);

/** Imports one hourly task, from a dump in Django's jsonl format. */
function importRow(fields: object, zones: Zones = {}) {
  const rows = [
    { model: 'auth.user', pk: 1, fields: {} },
    row('intervalschedule', { every: '1', period: 'hours' }),
    { ...row('intervalschedule', { every: 3, period: 'days' }), pk: 3 },
    row('crontabschedule', { minute: '15', hour: '6', timezone: 'UTC' }),
    row('periodictask', { name: 'a', task: 'a', interval: 1, ...fields }),
  ];
  const dump = new DjangoDump().add(rows.map((one) => JSON.stringify(one)).join('\n'), 'f');
  return importDump({ dump, now, ...zones });
}

const startAt = '2027-06-01T07:00:00Z';
const noting = (text: string) => ({
  notes: expect.arrayContaining([expect.stringContaining(text)]),
});
const failing = (text: string) => ({ problem: expect.stringContaining(text) });

test.each([
  [{ start_time: '2027-06-01 09:00:00+0200' }, { spec: { startAt } }],
  [{ start_time: '2027-06-01T09:00:00+02' }, { spec: { startAt } }],
  [{ last_run_at: '2027-01-01T00:10:00.123Z' }, { spec: { startAt: '2027-01-01T00:10:00Z' } }],
  [{ last_run_at: '2027-06-01T06:00:00' }, { spec: { startAt } }],
  [{ interval: 3, date_changed: '2027-05-29T07:00:00Z' }, { spec: { startAt } }],
  [{ interval: 3, last_run_at: '2026-01-01T00:00:00Z' }, noting('is overdue')],
  [{ last_run_at: '2027-06-01T06:30:00Z', expires: startAt }, failing('before its next run')],
  [{ one_off: true, date_changed: '2027-06-01T06:00:00Z' }, { spec: { at: startAt } }],
  [{ args: '{ }', kwargs: '[]', headers: '""' }, { spec: { every: '1h' } }],
  [{ priority: '3' }, { spec: { task: { priority: 3 } } }],
  [{ one_off: true }, { spec: { at: '2027-01-01T01:00:00Z' } }],
  [{ one_off: true, start_time: '2020-01-01T00:00:00Z' }, noting('its time has passed')],
  [{ last_run_at: '2027/06/01' }, noting('counts from the Unix epoch')],
  [{ routing_key: 'a.b' }, noting('routing_key is not carried over')],
  [{ start_time: '2027-06-01T09:00:00' }, failing('--time-zone')],
  [{ interval: 2 }, failing('intervalschedule 2 is not in the dump')],
  [{ interval: null }, failing('no schedule')],
  [{ kwargs: '[1]' }, failing('not a JSON object')],
  [{ priority: 'high' }, failing('priority')],
])('a row with %j', async (fields, expected) => {
  expect((await importRow(fields)).entries[0]).toMatchObject(expected);
});

test('a time without an offset is read in the zone that is given', async () => {
  const { entries } = await importRow(
    { start_time: '2027-06-01T09:00:00' },
    { timeZone: 'Europe/Berlin' },
  );
  expect(entries[0]).toMatchObject({ spec: { startAt }, ...noting('beat reads it as UTC') });
});

const naive = { interval: null, crontab: 1, date_changed: '2026-01-01T00:00:00' };
const timeZone = 'America/Lima';

test.for<[object, Zones, object]>([
  [naive, {}, failing('--tz-aware')],
  [naive, { timeZone }, failing('--tz-aware')],
  [naive, { timeZone: 'UTC' }, { spec: { timeZone: 'UTC' } }],
  [naive, { timeZone, tzAware: true }, { spec: { timeZone: 'UTC' } }],
  [naive, { timeZone, tzAware: false }, { spec: { timeZone } }],
  [naive, { tzAware: false }, failing('--time-zone')],
  [{ start_time: '2027-06-01T07:00:00' }, { timeZone, tzAware: false }, { spec: { startAt } }],
  [{ last_run_at: '2027-06-01T06:00:00' }, { timeZone }, { spec: { startAt } }],
])('with no offsets, %j and %j', async ([fields, zones, expected]) => {
  expect((await importRow(fields, zones)).entries[0]).toMatchObject(expected);
});

test("an interval's next run is beat's: a period after the last, and not before its start", async () => {
  const period = 3 * 86_400_000;
  const time = fc.integer({ min: -500_000, max: 500_000 }).map((seconds) => now + seconds * 1000);
  const agrees = async (start: number, last: number) => {
    const beats = Math.max(start, last + period);
    fc.pre(beats > now);
    const [start_time, last_run_at] = [start, last].map((one) => new Date(one).toISOString());
    const { entries } = await importRow({ interval: 3, start_time, last_run_at });
    expect(createCalendar((entries[0] as Imported).spec).next(now)).toBe(beats);
  };
  await fc.assert(fc.asyncProperty(time, time, agrees), { seed: 1 });
});

test('files make one dump, unless they disagree', () => {
  const file = (model: string, fields: object) => JSON.stringify([row(model, fields)]);
  const task = file('periodictask', { name: 'a' });
  const dump = new DjangoDump()
    .add(task, 'a.json')
    .add(file('intervalschedule', { every: 1, period: 'days' }), 'b.json')
    .add(task, 'c.json');
  expect(dump.tasks).toHaveLength(1);
  expect(dump.schedule('intervalschedule', 1).period).toBe('days');
  expect(() => dump.add(file('intervalschedule', { every: 2 }), 'd.json')).toThrow(
    'intervalschedule 1 differs from the one in b.json',
  );
  expect(() => dump.add(file('periodictask', { name: 'b' }), 'd.json')).toThrow('a.json');
});

test('backend_cleanup is not added where beat has run and did not add it', async () => {
  const names = async (fields: object) => (await importRow(fields)).entries.map(({ name }) => name);
  expect(await names({})).toEqual(['a', 'celery.backend_cleanup']);
  expect(await names({ total_run_count: 5 })).toEqual(['a']);
  expect(await names({ task: 'celery.backend_cleanup' })).toEqual(['a']);
});

test.each([
  ['- model: a', 'it is not JSON'],
  ['[{"args": hush}]', /^(?!.*hush)it is not JSON/],
  ['[1]', 'item 1 has no model'],
  ['[{"model": "auth.user", "fields": {}}]', 'no rows of django_celery_beat'],
])('the file %s is refused', (content, message) => {
  expect(() => new DjangoDump().add(content, 'f').assertOurs()).toThrow(message);
});
