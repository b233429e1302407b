// Runs in the cluster's network. Contenders take turns, so that a busy spell hits them all.
import { appendFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { KUBECONFIG, NODE_ADDRESS } from '../../../rig/cluster/layout.ts';
import { atEnd, main } from '../../../rig/commands/command.ts';
import { connect } from '../../../rig/kube/client.ts';
import { MissingRequirement } from '../../../rig/progress.ts';
import { startRabbitmq } from '../../support/brokers/index.ts';
import { median, printTable, quantile } from '../report.ts';
import { CONTENDER_NAMES, CONTENDERS, hasKeda } from './contenders.ts';
import { PROGRAM_NAMES } from './cpu.ts';
import { readFlags } from './flags.ts';
import { plot } from './plot.ts';
import { race, type Result } from './race.ts';
import { MAX_PODS, rightSize, SCENARIOS } from './scenarios.ts';

const HEADER = [
  'Broker',
  'Scenario',
  'Contender',
  'Runs',
  'Wake',
  'Full size',
  'p95 wait',
  'Finish',
  'Range',
  'To best rival',
  'Pod-seconds',
  'Lost',
  'Repeated',
];

await main(async () => {
  const flags = readFlags();
  const kube = connect(KUBECONFIG);
  const keda = await hasKeda(kube);
  const possible = CONTENDER_NAMES.filter((name) => keda || !name.startsWith('keda'));
  const contenders = flags.contenders ?? possible;
  if (contenders.some((name) => !possible.includes(name))) {
    throw new MissingRequirement('KEDA is not installed in the cluster.');
  }
  if (!keda) console.error('KEDA is not installed in the cluster, so it does not take part.');
  const rabbitmq = flags.brokers.includes('rabbitmq')
    ? await startRabbitmq({ host: NODE_ADDRESS })
    : undefined;
  atEnd(() => rabbitmq?.dispose());

  const results = flags.results ? readResults(flags.results) : [];
  for (let run = 0; run < flags.runs; run++) {
    for (const broker of flags.brokers) {
      for (const scenario of flags.scenarios) {
        const entered = SCENARIOS[scenario].contenders.filter((name) => contenders.includes(name));
        for (const contender of run % 2 === 0 ? entered : entered.toReversed()) {
          const result = await race(kube, { broker, scenario, contender }, rabbitmq);
          const sizes = result.sizes.map(({ replicas }) => replicas).join(', ');
          console.error(
            `${broker}, ${scenario}, ${contender}: ${result.finish.toFixed(1)} s, sizes ${sizes}`,
          );
          results.push(result);
          if (flags.results) appendFileSync(flags.results, `${JSON.stringify(result)}\n`);
        }
      }
    }
  }
  report(results, flags.plot);
});

function readResults(file: string): Result[] {
  if (!existsSync(file)) return [];
  const lines = readFileSync(file, 'utf8').split('\n').filter(Boolean);
  return lines.map((line) => JSON.parse(line));
}

function report(results: Result[], plotFile: string): void {
  if (results.length === 0) return;
  const heats = [...Map.groupBy(results, (r) => `${r.broker} ${r.scenario}`).values()].map((heat) =>
    CONTENDER_NAMES.map((name) => heat.filter((r) => r.contender === name)).filter(
      (runs) => runs.length > 0,
    ),
  );
  printTable(
    HEADER,
    heats.flatMap((heat) => heat.map((runs) => row(runs, heat.flat()))),
  );
  const loads = results.map(({ load }) => load);
  console.log(`
Medians, but for lost and repeated tasks, which are totals. Wake: from the first message to a size
above zero. Full size: from the last message to the size that the work calls for. Pod-seconds: until
the last task ends. The best rival is the floor, or in one pod the best fixed size that lost no
task. Load average before a run: ${Math.min(...loads).toFixed(1)} to ${Math.max(...loads).toFixed(1)}.`);

  const fromZero = heats.flat().filter(isFromZero);
  if (fromZero.length > 0) {
    console.log('\nCPU-seconds until the first wave of tasks has started, as medians:');
    printTable([...HEADER.slice(0, 3), ...PROGRAM_NAMES], fromZero.map(cpuRow));
  }

  const middleRun = (runs: Result[]) =>
    runs.toSorted((a, b) => a.finish - b.finish)[runs.length >> 1]!;
  const plotted = heats.filter((heat) => {
    const { broker, scenario } = heat[0]![0]!;
    return broker === results[0]!.broker && SCENARIOS[scenario].maxPods === MAX_PODS;
  });
  if (plotted.length === 0) return;
  writeFileSync(plotFile, plot(plotted.map((heat) => heat.map(middleRun))));
  console.log(`The middle runs are plotted in ${plotFile}`);
}

function row(runs: Result[], heat: Result[]): string[] {
  const { broker, scenario, contender } = runs[0]!;
  const middle = (measure: (result: Result) => number) => median(runs.map(measure));
  const total = (count: 'lost' | 'repeated') => runs.reduce((sum, run) => sum + run[count], 0);
  const reached = ({ sizes }: Result, size: number) =>
    sizes.find(({ replicas }) => replicas >= size)?.at ?? Infinity;
  const finishes = runs.map(({ finish }) => finish);
  const rival = bestRival(heat);
  return [
    broker,
    scenario,
    CONTENDERS[contender].label,
    String(runs.length),
    seconds(
      middle((run) => Math.max(reached(run, 1), 0)),
      2,
    ),
    seconds(
      middle((run) => Math.max(reached(run, rightSize(SCENARIOS[scenario])) - run.lastSent, 0)),
      2,
    ),
    seconds(
      middle(({ starts }) => quantile(starts, 0.95)),
      1,
    ),
    seconds(median(finishes), 1),
    `${Math.min(...finishes).toFixed(0)}–${Math.max(...finishes).toFixed(0)} s`,
    rival === Infinity || !isClean(runs) ? '' : `${(median(finishes) / rival).toFixed(2)}×`,
    middle(({ podSeconds }) => podSeconds).toFixed(0),
    String(total('lost')),
    String(total('repeated')),
  ];
}

function isClean(runs: Result[]): boolean {
  return runs.every(({ lost, repeated }) => lost + repeated === 0);
}

function isFromZero([run]: Result[]): boolean {
  return SCENARIOS[run!.scenario].warmPods === 0;
}

function bestRival(heat: Result[]): number {
  const rivals = SCENARIOS[heat[0]!.scenario].rivals
    .map((name) => heat.filter(({ contender }) => contender === name))
    .filter((runs) => runs.length > 0 && isClean(runs));
  return Math.min(...rivals.map((runs) => median(runs.map(({ finish }) => finish))));
}

function cpuRow(runs: Result[]): string[] {
  const { broker, scenario, contender } = runs[0]!;
  const used = (name: string) => median(runs.map(({ startCpu }) => startCpu[name]!)).toFixed(1);
  return [broker, scenario, CONTENDERS[contender].label, ...PROGRAM_NAMES.map(used)];
}

function seconds(value: number, digits: number): string {
  return Number.isFinite(value) ? `${value.toFixed(digits)} s` : 'never';
}
