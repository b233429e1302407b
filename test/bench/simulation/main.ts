// Compares the policy with the HPA rule and with a fixed size, each at its best in hindsight.
import { readFileSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { CALLER_FOLDER } from '../../../rig/commands/command.ts';
import {
  cheapest,
  leastPodSeconds,
  runGrowingPolicy,
  runPolicy,
  sweepFixed,
  sweepHpa,
  trialOf,
} from '../../simulation/compare.ts';
import type { Outcome } from '../../simulation/simulate.ts';
import { traceWorkload } from '../../simulation/traces.ts';
import { type Workload, WORKLOADS } from '../../simulation/workloads.ts';
import { chooseFrom, percent, printTable, wholeNumber } from '../report.ts';

const { values: flags } = parseArgs({
  options: {
    workloads: { type: 'string' },
    trace: { type: 'string', multiple: true },
    'trace-hours': { type: 'string', default: '24' },
    'trace-rate': { type: 'string', default: '4' },
    slots: { type: 'string', default: '64' },
    starts: { type: 'string', default: '5,60' },
    seed: { type: 'string', default: '1' },
    share: { type: 'string', default: '0.95' },
  },
});

const mostSlots = wholeNumber('slots', flags.slots);
const replay = {
  hours: wholeNumber('trace-hours', flags['trace-hours']),
  rate: wholeNumber('trace-rate', flags['trace-rate']),
};
const names = Object.keys(WORKLOADS) as (keyof typeof WORKLOADS)[];
const workloads = new Map<string, Workload>(
  flags.trace && !flags.workloads
    ? []
    : chooseFrom('workloads', flags.workloads, names).map((name) => [name, WORKLOADS[name]]),
);
for (const file of flags.trace ?? []) {
  const text = readFileSync(resolve(CALLER_FOLDER, file), 'utf8');
  workloads.set(basename(file, '.csv'), traceWorkload(file, text, replay));
}

const rows: string[][] = [];
for (const [name, workload] of workloads) {
  for (const startSeconds of flags.starts.split(',').map(Number)) {
    console.error(`Simulating ${name}, with pods that start in ${startSeconds} s`);
    const trial = trialOf(workload, startSeconds, Number(flags.seed));
    const growing = runGrowingPolicy(trial, mostSlots);
    const least = leastPodSeconds(trial);
    const ours = runPolicy(trial);
    const cost = (outcome: Outcome) => `${(outcome.podSeconds / least).toFixed(2)}×`;
    const rival = (outcomes: Outcome[]) => {
      const best = cheapest(outcomes, Number(flags.share));
      if (!best) return `never (${percent(Math.max(...outcomes.map(({ onTime }) => onTime)))})`;
      const saving = Math.round(100 * (ours.podSeconds / best.podSeconds - 1));
      return `${cost(best)} (${saving > 0 ? '+' : ''}${saving}%), ${best.changesPerHour.toFixed(0)}/h`;
    };
    rows.push([
      name,
      `${startSeconds} s`,
      percent(ours.onTime),
      `${cost(ours)}, ${ours.changesPerHour.toFixed(0)}/h`,
      `${percent(growing.onTime)}, ${cost(growing)}, ${growing.changesPerHour.toFixed(0)}/h`,
      rival(sweepHpa(trial, false)),
      rival(sweepHpa(trial, true)),
      rival(sweepFixed(trial)),
    ]);
  }
}

printTable(
  ['Workload', 'Start', 'On time', 'Ours', 'Ours, growing', 'HPA', 'HPA, tuned', 'Fixed size'],
  rows,
);
console.log(`
Each cell: pod-seconds as a multiple of what pods that are never idle would use; in brackets, ours
against it; and changes of size an hour. A rival is at the cheapest setting that has ${percent(Number(flags.share))} of
tasks on time. "never" means that no setting does, and gives its best share. "Ours, growing" has
one warm pod and up to ${mostSlots} slots a pod, and gives its share on time first.
`);
for (const [name, { description }] of workloads) console.log(`${name}: ${description}`);
