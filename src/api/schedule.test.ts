import { expect, test } from 'vitest';
import { createCalendar } from '../calendar/calendar.ts';
import { validateObject } from '../cli/validate/object.ts';
import { API_VERSION } from './names.ts';
import { describeProblems } from './parse.ts';
import { backfillSlots, taskIdOf } from './schedule-requests.ts';

const task = (fields: object) => ({ every: '1h', task: { name: 'a', ...fields } });

test.each([
  [{ cron: '61 * * * *' }, 'spec.cron: minute: "61" is not 0 to 59'],
  [{ crontab: { dayOfWeek: 7 } }, 'spec.crontab: day of week: "7" is not 0 to 6'],
  [{ cron: '@daily', timeZone: 'Mars/Olympus' }, 'spec.timeZone'],
  [{ every: '500ms' }, 'spec.every: every must be at least 1s'],
  [{ at: '2027-01-01T00:00:00' }, 'spec.at: must be a time with an offset'],
  [{ at: '2027-01-01T00:00:00Z', endAt: '2027-01-01T01:00:00+01:00' }, 'endAt must be after at'],
  [task({ args: [[JSON.rawJSON('9223372036854775808')]] }), 'use argsJson'],
  [task({ kwargs: { a: Infinity } }), 'spec.task.kwargs: holds an infinity'],
  [task({ args: [], argsJson: '[]' }), 'not both'],
  [task({ argsJson: '[1], {}' }), 'spec.task.argsJson: is not valid JSON'],
  [task({ kwargsJson: '[]' }), 'must be a JSON object'],
  [task({ queue: 'é'.repeat(200) }), 'at most 255 bytes'],
  [task({ headers: { task: 'b' } }), 'spec.task.headers: "task"'],
  [task({ headers: { a: 'b'.repeat(20_000) } }), 'at most 16 KiB'],
])('case %# is refused', (spec, message) => {
  const object = {
    apiVersion: API_VERSION,
    kind: 'CelerySchedule',
    metadata: { name: 'a' },
    spec: { task: { name: 'a' }, ...spec },
  };
  expect(describeProblems(validateObject(object))).toContain(message);
});

test("a task id is what Python's uuid5 makes of the UID and the slot", () => {
  expect(taskIdOf('6ba7b810-9dad-11d1-80b4-00c04fd430c8', '2027-01-01T00:00:00Z')).toBe(
    '1cd34371-f230-59ce-b15b-4fcbd11442f1',
  );
});

test.each([
  ['yesterday', 'write the range as'],
  ['2027-01-02T00:00:00Z/2027-01-01T00:00:00Z', 'must be after its start'],
  ['2027-01-01T00:00:01Z/2027-01-02T00:00:00Z', 'no slot in the range'],
  ['2027-01-01T00:00:00Z/2027-02-01T00:00:00Z', 'the slot at 2027-01-11T00:00:00Z has not passed'],
])('a backfill of %s is refused', (request, message) => {
  const calendar = createCalendar({ cron: '@daily' });
  expect(() => backfillSlots(request, calendar, Date.UTC(2027, 0, 10))).toThrow(message);
});
