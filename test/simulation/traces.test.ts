import { expect, test } from 'vitest';
import { traceWorkload } from './traces.ts';
import { generateTasks } from './workloads.ts';

const REPLAY = { hours: 24, rate: 2 };
const trace = (...rows: string[]) => ['time,count', ...rows].join('\n');

test('a trace keeps its shape and its gaps, at the rate that is asked for', () => {
  const text = trace('2000-01-01T00:00Z,10', '2000-01-01T00:30Z,30', '2000-01-01T01:30Z,0');
  const tasks = generateTasks(traceWorkload('t', `\uFEFF${text}\r\n`, REPLAY), 1);
  const rateIn = (half: number) =>
    tasks.filter(({ arrival }) => Math.floor(arrival / 1800) === half).length / 1800;
  expect([0, 1, 2, 3].map((half) => Math.round(rateIn(half)))).toEqual([2, 6, 0, 0]);
});

test.each([
  ['when,how many\n', 'must begin with'],
  [trace('2000-01-01T00:00Z,1'), 'at least two rows'],
  [trace('2000-01-01T00:05Z,1', '2000-01-01T00:00Z,1'), 'line 3'],
  [trace('soon,1', '2000-01-01T00:00Z,1'), 'line 2'],
  [trace('2000-01-01T00:00Z,1', '2000-01-01T00:05Z,-1'), 'line 3'],
  [trace('2000-01-01T00:00Z,0', '2000-01-01T00:05Z,0'), 'no arrivals'],
])('%j is refused', (text, message) => {
  expect(() => traceWorkload('t', text, REPLAY)).toThrow(message);
});
