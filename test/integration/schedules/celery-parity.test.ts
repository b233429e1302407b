import { join } from 'node:path';
import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { run } from '../../../rig/processes.ts';
import { CRONTAB_FIELDS, parseCrontabField } from '../../../src/calendar/crontab.ts';
import type { Field } from '../../../src/calendar/fields.ts';
import { nextSolarTime, SOLAR_EVENTS } from '../../../src/calendar/solar.ts';
import { beatEnvironment, PYTHON_FOLDER } from './support.ts';

async function askCelery(question: string, cases: unknown[]) {
  const command = [await beatEnvironment(), join(PYTHON_FOLDER, 'reference.py'), question];
  return JSON.parse(await run(command, { input: JSON.stringify(cases) }));
}

function fieldText({ min, max, names = [] }: Field) {
  const number = fc.integer({ min: Math.max(min - 1, 0), max: max + 1 }).map(String);
  const words = names.flatMap((name) => [name, name.toUpperCase(), `${name}day`]);
  const value = words.length > 0 ? fc.oneof(number, fc.constantFrom(...words)) : number;
  const range = fc.tuple(value, value).map((ends) => ends.join('-'));
  const step = fc.constantFrom('', '', '', '', '/1', '/2', '/7', '/45', '/0', '/');
  const term = fc.tuple(fc.oneof(fc.constant('*'), value, range, range), step);
  return fc
    .array(term, { minLength: 1, maxLength: 3 })
    .map((all) => all.map((t) => t.join('')).join());
}

test("crontab fields are read as by Celery's own parser, and refused alike", async () => {
  const samples = Object.entries(CRONTAB_FIELDS).map(async ([name, field]) => {
    const inPython = name.replaceAll(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
    const texts = await fc.sample(fieldText(field), { seed: 6, numRuns: 1000 });
    return texts.map((text) => ({ inPython, field, text }));
  });
  const cases = (await Promise.all(samples)).flat();
  const theirs = await askCelery(
    'expand',
    cases.map(({ inPython, text }) => [inPython, text]),
  );
  const ours = cases.map(({ field, text }) => {
    try {
      return parseCrontabField(text, field);
    } catch {
      return null;
    }
  });
  // Celery lets two slips pass that we refuse: it reads thu/2 as thu, and it does not check
  // the end of a range that a step jumps over.
  const isSloppy = ({ field, text }: (typeof cases)[number]) =>
    /(^|,)[a-z]+\//i.test(text) ||
    text.match(/(?<![/\d])\d+/g)?.some((end) => +end < field.min || +end > field.max);
  const differences = cases.flatMap((one, i) =>
    String(ours[i]) === String(theirs[i]) || (ours[i] === null && isSloppy(one))
      ? []
      : { ...one, ours: ours[i], theirs: theirs[i] },
  );
  expect(differences).toEqual([]);
  expect(ours.filter(Boolean).length).toBeGreaterThan(1000);
  expect(theirs.filter((values: unknown) => values === null).length).toBeGreaterThan(1000);
});

test("solar events fall within ten seconds of Celery's", async () => {
  const place = fc.tuple(
    fc.constantFrom(...SOLAR_EVENTS),
    fc.integer({ min: -47, max: 47 }),
    fc.integer({ min: -179, max: 179 }),
    fc.nat(365 * 24).map((hours) => Date.UTC(2027, 0, 1, hours)),
  );
  const cases = await fc.sample(place, { seed: 6, numRuns: 200 });
  const theirs = await askCelery('next_event', cases);
  const apart = cases.map(([event, latitude, longitude, after], index) =>
    Math.abs(nextSolarTime({ event, latitude, longitude }, after)! - theirs[index]),
  );
  expect(Math.max(...apart)).toBeLessThan(10_000);
});
