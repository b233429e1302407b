// The compiler refuses a reason that has no row. These tests hold what it cannot see: rows that
// nothing gives, the reasons of the status command, and the codes that come from Python.
import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../rig/paths.ts';
import { PROBLEM_CODES } from '../src/protocol/worker-state.ts';
import { REASONS_PAGE, ROWS, reasonsPage } from './reason-table.ts';

const NAME = "'([A-Z]\\w+)'";

/** Where the code gives a reason. A comparison with one, or a list of them, does not count. */
const AS_FIELD = [
  `\\breason(?::| =) ${NAME}(?! \\|)`,
  `\\breason: [^,;]* \\? ${NAME} : ${NAME}`,
  `\\breason: [^,;]* \\?\\? ${NAME}`,
];
/** A function that takes a reason takes its message next. */
const AS_ARGUMENT = `\\( ?(?:[\\w']+, )?${NAME}, `;

function read(pattern: string, exclude: string[] = []): string {
  return globSync(pattern, { cwd: ROOT, exclude })
    .map((file) => readFileSync(join(ROOT, file), 'utf8'))
    .join('\n');
}

function found(text: string, pattern: string): string[] {
  return [...text.matchAll(new RegExp(pattern, 'g'))].flatMap((match) => match.slice(1));
}

function code(pattern: string): string {
  return read(pattern, ['**/*.test.ts', '**/testing.ts', 'src/reasons/**'])
    .replaceAll(/^\s*(?:\/\/|\/?\*).*$/gm, '')
    .replaceAll(/\s+/g, ' ');
}

const sorted = (names: readonly string[]): string[] => [...new Set(names)].toSorted();

test('the table of reasons is as `npm run generate` writes it', () => {
  expect(readFileSync(join(ROOT, REASONS_PAGE), 'utf8')).toBe(reasonsPage());
});

const source = code('src/**/*.ts');
const asFields = AS_FIELD.flatMap((pattern) => found(source, pattern));

test('each reason has a row, also where no type asks for one', () => {
  expect(asFields.filter((reason) => !(reason in ROWS))).toEqual([]);
  expect(asFields).toContain('NoLeader');
});

test('the code gives the reason of each row', () => {
  const ofStores = found(source, 'SecretError\\( ?`\\$\\{[\\w.]+kind\\}(\\w+)`');
  const worded = found(code('src/controllers/pool/*.ts'), `case ${NAME}:`);

  const given = new Set([
    ...asFields,
    ...found(source, AS_ARGUMENT),
    ...ofStores.flatMap((end) => [`Secret${end}`, `ConfigMap${end}`]),
    ...PROBLEM_CODES.filter((problem) => worded.includes(problem)),
  ]);

  expect(Object.keys(ROWS).filter((reason) => !given.has(reason))).toEqual([]);
});

test("the protocol's problem codes are exactly those that the probe and the sidecar report", () => {
  const probe = read('src/probe/**/*.py');

  const reported = [
    ...found(probe, '(?:problems|self)\\.add\\(\\s*"(\\w+)"'),
    // These are chosen by a rule or by the broker, and added through a variable.
    ...found(probe, '"(Beyond\\w+)"'),
    ...found(probe, '(?:return|yield) \\[?"(Transient\\w+)"'),
    ...found(code('src/sidecar/*.ts'), `code: ${NAME}`),
  ];

  expect(sorted(PROBLEM_CODES)).toEqual(sorted(reported));
});
