// How often a trial halts a good release, and how much a bad one harms before it is halted.
import { parseArgs } from 'node:util';
import { FAILURES, simulateTrials } from '../../simulation/trials.ts';
import { median, printTable, wholeNumber } from '../report.ts';

const { values } = parseArgs({
  options: { trials: { type: 'string', default: '2000' }, seed: { type: 'string', default: '2' } },
});
const [trials, seed] = [wholeNumber('trials', values.trials), wholeNumber('seed', values.seed)];

function row(title: string, options: Parameters<typeof simulateTrials>[2]): string[] {
  const ends = simulateTrials(trials, seed, options);
  const halted = ends.filter(({ verdict }) => verdict === 'Halted');
  const harmed = ends.map((end) => end.harmed);
  return [
    title,
    `${((100 * halted.length) / trials).toFixed(2)}%`,
    `${median(harmed)}, ${Math.max(...harmed)}`,
    `${median(ends.map(({ seconds }) => seconds))} s`,
  ];
}

const backlog = { tasksPerSecond: undefined, meanSeconds: 1, names: 20, failures: 'none' };
printTable(
  ['Release', 'Halted', 'Harmed: median, most', 'Median trial'],
  [
    ...Object.keys(FAILURES).map((failures) => row(`Good; failures: ${failures}`, { failures })),
    row('Fails all; a backlog', { ...backlog, brokenNames: 20 }),
    row('Fails one name of twenty; a backlog', { ...backlog, brokenNames: 1 }),
    row('Fails all; 30% fail anyway', { ...backlog, brokenNames: 20, failures: '30% anyway' }),
    row('Fails all; a task in 10 s', { ...backlog, brokenNames: 3, names: 3, tasksPerSecond: 0.1 }),
  ],
);
