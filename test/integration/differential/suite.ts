// Turns cases into tests: one pair of workers plays them all, and each test compares one.
import { isDeepStrictEqual } from 'node:util';
import { beforeAll, describe, expect, test } from 'vitest';
import type { Case } from './case.ts';
import { compare, describeDifferences, idsIn, orderOfRuns, type Differences } from './compare.ts';
import { intendedFor } from './intended.ts';
import { endingsIn, endingsWanted, idOf, play, type Recording } from './play.ts';
import { describeSetting, LAST_TASK, type Setting, type WorkerShape } from './side.ts';

/** `RIG_DIFFERENTIAL=plain` checks the suite: two plain workers must not differ at all. */
const HAS_PROBE = process.env.RIG_DIFFERENTIAL !== 'plain';

/** The journal has a worker's own signals and bootsteps as if they were a task of this case. */
const WORKER = { name: 'worker' };

export interface Scenario extends WorkerShape {
  name: string;
  cases: Case[];
  /** Hooks and signals that the plain side must have seen. If given, the worker's are compared. */
  calls?(setting: Setting): string[];
}

function expectDifferences(name: string, found: Differences, intended: Differences = {}): void {
  const without = (these: Differences, those: Differences) =>
    Object.fromEntries(Object.entries(these).filter(([at, d]) => !isDeepStrictEqual(d, those[at])));
  const report = Object.entries({
    'differs from plain Celery': without(found, intended),
    'lacks an intended difference': without(intended, found),
  })
    .filter(([, differences]) => Object.keys(differences).length > 0)
    .map(([verdict, differences]) => `"${name}" ${verdict}:\n${describeDifferences(differences)}`);
  if (report.length > 0) throw new Error(report.join('\n'));
}

/** Two records that are empty alike must not pass. */
function expectToHaveEnded(each: Case, side: Recording): void {
  const name = `"${each.name}" on the ${side.isProbed ? 'probed' : 'plain'} side`;
  const wanted = endingsWanted(each, side.isProbed);
  if (side.errors.has(each.name)) throw new Error(`${name}: ${side.errors.get(each.name)}`);
  expect(endingsIn(side, each, wanted), name).toEqual(wanted);
}

export function compareSides(scenario: Scenario, setting: Setting): void {
  describe.concurrent(`${scenario.name}, on ${describeSetting(setting)}`, () => {
    defineTests(scenario, setting);
  });
}

function defineTests(scenario: Scenario, setting: Setting): void {
  const cases = scenario.cases.filter((each) => each.appliesTo?.(setting) ?? true);
  let plain: Recording;
  let probed: Recording;

  beforeAll(async () => {
    const sides = [false, HAS_PROBE].map((isProbed) => play(cases, setting, scenario, isProbed));
    // If one fails, the other must still get to end its processes.
    await Promise.allSettled(sides);
    [plain, probed] = (await Promise.all(sides)) as [Recording, Recording];
  });

  test.for(cases.map((each) => [each.name, each] as const))('%s', ([, each]) => {
    expectToHaveEnded(each, plain);
    expect(each.order && orderOfRuns(plain, each), 'the plain order').toEqual(each.order);
    const intended = HAS_PROBE ? intendedFor(each, setting)?.differences : {};
    expectDifferences(each.name, compare(each, plain, probed), intended);
    expectToHaveEnded(each, probed);
  });

  test('the probe stayed in, and the app saw no task that no case sent', () => {
    // A probe that had turned itself off would differ in nothing.
    expect(probed.faults).toEqual([]);
    const prefixes = [...cases, WORKER].map((each) => idOf(each, ''));
    const strays = (side: Recording) =>
      idsIn(side).filter((id) => id !== LAST_TASK && !prefixes.some((p) => id.startsWith(p)));
    expect([strays(plain), strays(probed)]).toEqual([[], []]);
  });

  const calls = scenario.calls?.(setting);
  if (!calls) return;

  test('the plain side saw every hook and signal', () => {
    const seen = new Set(plain.entries.map(({ call }) => call));
    expect(calls.filter((call) => !seen.has(call))).toEqual([]);
  });

  test("the worker's signals, bootsteps and exit", () => {
    expect(plain.exits).toEqual([{ code: 0, signal: null }]);
    expectDifferences(WORKER.name, compare(WORKER, plain, probed));
    expect(probed.exits).toEqual(plain.exits);
  });
}
