import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { InvalidMessage } from '../protocol/read.ts';
import { STATE_LIMITS } from '../protocol/worker-state.ts';
import { renderMetrics } from './metrics.ts';
import { parseReport } from './probe-report.ts';
import { stateLine } from './state-line.ts';
import { DRAIN, newView, probeReport, queueState, taskRow } from './testing.ts';

const FULL = probeReport({
  queues: [queueState({ due: [{ at: 5, count: 1 }] })],
  drain: DRAIN,
  problems: [{ code: 'UnknownSetting', subject: 'x' }],
  tasks: [taskRow()],
  scheduledRuns: [{ taskId: 'id', state: 'Running', at: 5 }],
});

const lineOf = (report: object) => JSON.stringify({ version: 1, ...report });
const times = <T>(count: number, make: (index: number) => T) =>
  Array.from({ length: count }, (_, index) => make(index));

test('a report is copied, without the fields that are not known', () => {
  const extra = { args: ['s3cret'] };
  const sent = { ...FULL, ...extra, tasks: [{ ...taskRow(), ...extra }] };
  expect(parseReport(lineOf(sent))).toEqual(FULL);
});

test.for([
  ['no JSON', 's3cret{'],
  ['a list', '[]'],
  ['a later version', JSON.stringify({ ...FULL, version: 2 })],
  ["a phase that is the sidecar's to give", lineOf({ ...FULL, phase: 'NoProbe' })],
  ['a negative count', lineOf({ ...FULL, queues: [queueState({ running: -1 })] })],
  ['a count past 2^53', lineOf({ ...FULL, queues: [queueState({ running: 1e300 })] })],
  ['too few buckets', lineOf({ ...FULL, tasks: [taskRow({ runtimeBuckets: [1] })] })],
  ['a problem that is no object', lineOf({ ...FULL, problems: ['s3cret'] })],
])('%s is refused, and not quoted', ([, line]) => {
  expect(() => parseReport(line!)).toThrow(InvalidMessage);
  expect(() => parseReport(line!)).not.toThrow('s3cret');
});

test('an unknown name drops only the item or the optional field that has it', () => {
  const sent = {
    ...FULL,
    worker: { ...FULL.worker, capacity: { slots: 3, limitedBy: 's3cret' } },
    problems: [{ code: 's3cret' }, ...FULL.problems],
    scheduledRuns: [...FULL.scheduledRuns, { taskId: 'other', state: 's3cret', at: 5 }],
  };
  expect(parseReport(lineOf(sent))).toStrictEqual(FULL);
});

test('names are cut between characters, and those that become equal are kept once', () => {
  const queues = ['a', 'b'].map((end) => queueState({ name: 'é'.repeat(200) + end }));
  const report = parseReport(lineOf({ ...FULL, queues }));
  expect(report.queues.map(({ name }) => name)).toEqual(['é'.repeat(127)]);
});

test('a state fits its limit with every part past its own', () => {
  const big = Number.MAX_SAFE_INTEGER;
  const name = (index: number) => `${index}${'"'.repeat(300)}`;
  const totals = {
    received: big,
    receivedWithEta: big,
    finished: big,
    finishedMs: big,
    handedBack: big,
  };
  const due = times(40, () => ({ at: big, count: 1e14 }));
  const failed = times(10, (index) => ({ exception: name(index), count: big }));
  const runtimeBuckets = times(30, () => big);
  const { view } = newView();
  view.apply(
    parseReport(
      lineOf({
        ...FULL,
        worker: { ...FULL.worker, queues: times(200, name), stepQueues: times(200, name) },
        queues: times(200, (index) => queueState({ name: name(index), due, totals })),
        problems: times(50, (index) => ({
          code: 'UnknownSetting',
          subject: name(index),
          cause: name(index),
        })),
        tasks: times(600, (i) =>
          taskRow({ name: name(i), queue: name(i), failed, runtimeBuckets }),
        ),
        scheduledRuns: times(2000, (i) => ({ taskId: name(i), state: 'Abandoned', at: big })),
      }),
    ),
  );
  const tasks = [...view.tasks];
  expect(tasks).toHaveLength(STATE_LIMITS.taskRows);
  const line = stateLine({ ...view.state(), tasks: tasks.slice(0, STATE_LIMITS.taskRowsPerLine) });
  expect(Buffer.byteLength(line)).toBeLessThanOrEqual(STATE_LIMITS.bytes);
  expect(JSON.parse(line).queues[0].due).toEqual([{ at: big, count: 32e14 }]);
});

function pathsIn(value: unknown): string[][] {
  if (typeof value !== 'object' || value === null) return [];
  return Object.entries(value).flatMap(([key, inner]) => [
    [key],
    ...pathsIn(inner).map((path) => [key, ...path]),
  ]);
}

test('a damaged report is refused, or else gives a sound state and sound metrics', async () => {
  const damage = fc.tuple(
    fc.constantFrom(...pathsIn(FULL)),
    fc.oneof(fc.jsonValue(), fc.string({ unit: 'binary', maxLength: 400 }), fc.nat()),
  );
  const sample = /^\w+(\{(\w+="([^"\\\n]|\\["\\n])*",?)+\})? [\d.e+-]+$/;
  let accepted = 0;
  await fc.assert(
    fc.asyncProperty(fc.array(damage, { minLength: 1, maxLength: 2 }), async (damages) => {
      const damaged = structuredClone(FULL);
      for (const [path, value] of damages) {
        const parent = path.slice(0, -1).reduce((inner: any, key) => inner?.[key], damaged);
        if (parent instanceof Object) parent[path.at(-1)!] = value;
      }
      const { view } = newView();
      try {
        view.apply(parseReport(lineOf(damaged)));
      } catch (error) {
        if (error instanceof InvalidMessage) return;
        throw error;
      }
      accepted++;
      expect(JSON.parse(stateLine(view.state()))).toEqual(view.state());
      const metrics = await renderMetrics({ state: view.state(), tasks: [...view.tasks] });
      const lines = metrics.split('\n').filter((line) => line !== '' && !line.startsWith('#'));
      expect(lines.filter((line) => !sample.test(line))).toEqual([]);
    }),
    { seed: 4, numRuns: 1500 },
  );
  expect(accepted).toBeGreaterThan(100);
});
